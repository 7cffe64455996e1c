"""Reliability-based design optimisation, which finds the cheapest design that meets the targets on β."""
