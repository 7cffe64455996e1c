"""One call of the model, and where it runs."""
