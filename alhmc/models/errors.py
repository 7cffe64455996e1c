"""Exceptions of the model layer."""


class ModelError(Exception):
    """A run of the exact model failed. Raise it from a limit state to mark a failed run.

    A study raises it when `on_error="raise"`, or when the model fails on every point.
    """


class BudgetExhausted(Exception):
    """The points asked for would take the study past `max_calls`; none of them was run."""


class RunLost(ModelError):
    """A run was killed or never started, which says nothing about the structure."""
