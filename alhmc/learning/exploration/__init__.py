"""The search for failure that the surrogate has missed: one rule, and the searches that give it candidates."""
