"""A model whose runs scatter, where the scatter counts."""
