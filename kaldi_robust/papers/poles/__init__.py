"""Pole normalisation: Huerta and Stern, "Compensation for Environmental and Speaker Variability by Normalization of
Pole Locations".

Start at `feats`. `mlpcc` has the paper's features, `normalize` finds the maps of section 3, and `mapping` applies them.
"""
