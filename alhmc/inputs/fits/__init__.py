"""Marginals from measured values."""
