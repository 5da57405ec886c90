"""Power distribution normalisation: Kim and Stern, "Power Function-Based Power Distribution Normalization Algorithm
for Robust Speech Recognition".

Start at `audio`. `weights` and `running` have the equations, `bands` the signal path, and `normalize` joins the two.
`recordings` takes several channels and speakers through that, and `plausibility` judges a user's clean statistics.

    Equation 1, the band powers      bands.Bands.band_sums
    Equation 3, the clean ratios     stats.PpdnStats
    Equations 5 and 6                weights.Distribution.ratios, weights.batch_exponents
    Equation 11                      weights.Distribution.weights
    Equation 12                      bands.Bands.bin_gains, which bands.Reshaper applies
    Equations 13 to 19, online       one function each in `running`
"""
