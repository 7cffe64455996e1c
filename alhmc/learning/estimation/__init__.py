"""Estimation of Pf and its bounds on the surrogate, and their verification by runs of the model."""
