"""Listeners of a study's events: the progress bar and MLflow."""
