"""The exact model and everything that stands between it and a method."""
