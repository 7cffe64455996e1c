"""The least cost at which the targets are met."""
