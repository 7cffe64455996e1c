"""The treatment of the model's values before a Gaussian process is fitted: warping, censoring and rounding."""
