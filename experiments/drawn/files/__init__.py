"""Drawn files: tables of measured data, and what solvers print."""
