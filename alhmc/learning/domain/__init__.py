"""The domain of the surrogate: the active inputs, their classes, and the iso-density test set."""
