"""Pole normalisation: Huerta and Stern, "Compensation for Environmental and Speaker Variability by Normalization of
Pole Locations".

Start at `feats`. `normalize` chooses among the maps, and `mapping` applies them to the poles that `polar` finds.

    Section 3, the formants' statistics   stats.PoleStats
    Section 3.1, the angles               curves.angle_curve
    Section 3.2, the radii                curves.regression_lines
    Section 3.3, off-axis evaluation      normalize.off_axis_radius
    Section 4, the features               mlpcc.Mlpcc
    Section 4.1, invalid poles            mapping.move_poles
"""
