"""Regression for a stochastic model, whose scatter from run to run contributes to the failure probability."""
