"""A single Gaussian process: its definition, its fast implementation, its fit and its posterior."""
