"""How the structure fails, read from failure samples at no further model call."""
