"""Active learning: test set, surrogate estimates, enrichment and stopping."""
