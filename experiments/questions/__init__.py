"""Many inputs, structures that stand, and what a checker and a designer ask."""
