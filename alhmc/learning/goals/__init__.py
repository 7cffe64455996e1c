"""The goals of a study: one Pf, a sweep, a design value, or the probabilities over a lifetime."""
