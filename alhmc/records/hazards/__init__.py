"""A sweep read as a fragility curve: its lognormal fit, its bounds, and its integral over a hazard."""
