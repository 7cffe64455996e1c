"""When costly work is done again: by the factor by which the runs have grown since the last time."""

#: Hyperparameters go on from their last optimum.
REFIT_GROWTH = 1.08
#: A search begins anew: for hyperparameters, a ridge's directions, the components, or the better of two models.
SEARCH_GROWTH = 1.3
#: In σ. A new run that was predicted this badly shows something that the fit knows nothing of.
OUTLIER = 4.0
