"""The goals that weigh costs: when to inspect a structure, and what a measurement is worth."""
