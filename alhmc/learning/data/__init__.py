"""The runs that have been made, and those that have been asked for."""
