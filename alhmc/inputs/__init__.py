"""Random inputs: marginals with Nataf correlation, or any joint density."""
