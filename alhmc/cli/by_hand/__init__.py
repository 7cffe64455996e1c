"""Studies whose solver the user starts."""
