"""What runs in a peer's own environment."""
