"""Sweeps and designs: active learning over the inputs and a parameter at once."""
