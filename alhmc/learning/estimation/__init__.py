"""Pf on the metamodel, its bounds, and its verification by exact runs."""
