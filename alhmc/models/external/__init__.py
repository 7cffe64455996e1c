"""A model that is a program: its input decks, its processes and its output files."""
