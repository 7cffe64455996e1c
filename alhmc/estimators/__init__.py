"""Estimators that run on the exact model, and the result that every method returns."""
