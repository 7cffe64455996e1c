"""The progress bar and the MLflow tracker listen to the events of a study."""
