"""Where the surrogate learns: the active inputs, their classes, and the iso-density test set."""
