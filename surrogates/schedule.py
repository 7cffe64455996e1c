"""Thresholds that decide when the costly steps of a fit are repeated.

A step is due when the number of runs has grown by the given factor since the step was last done.
"""

#: The growth after which the hyperparameters are optimised again, starting from their last optimum.
REFIT_GROWTH = 1.08
#: The growth after which a search starts afresh. This applies to the hyperparameters, the directions of a ridge, the
#: components of a piecewise model, and the choice between two models.
SEARCH_GROWTH = 1.3
#: A prediction error above this many σ shows that a new run has found something that the fit does not contain.
OUTLIER = 4.0
