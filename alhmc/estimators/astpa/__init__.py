"""Approximate Sampling Target with Post-processing Adjustment (Papakonstantinou, Nikbakht and Eshra, 2023)."""

from alhmc.estimators.astpa.method import astpa

__all__ = ["astpa"]
