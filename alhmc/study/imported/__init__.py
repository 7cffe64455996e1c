"""Runs that the study did not ask for: imported by the user, or reused from another question."""
