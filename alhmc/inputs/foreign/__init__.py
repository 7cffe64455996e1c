"""Distributions of other libraries."""
