"""Whether the runs that a workdir holds are those of this model and this question."""
