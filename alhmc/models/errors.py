"""Exceptions of the model layer."""


class ModelError(Exception):
    """This exception means that a run of the model has failed.

    Raise it from a model or a limit state to mark a failed run, which the study treats as its `on_error` says. A study
    raises it itself if `on_error="raise"`, or if the model fails at every point.

    Examples
    --------
    >>> import alhmc
    >>> def margin(x):
    ...     if x[0] > 2:
    ...         raise alhmc.ModelError("the solver did not converge")
    ...     return 3 - x[0]
    >>> problem = alhmc.Problem(alhmc.Inputs.standard_normal(1), margin)
    >>> alhmc.monte_carlo(problem, samples=1000, seed=1).failed_calls > 0
    True
    """


class BudgetExhausted(Exception):
    """The points asked for would take the study past `max_calls`; none of them was run."""


class RunLost(ModelError):
    """A run was killed or never started, which says nothing about the structure."""
