"""One Gaussian process: its definition, the fast path, its fit and its posterior."""
