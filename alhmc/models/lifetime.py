"""The periods of a structure's life, and the checks that a problem can be lived through them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from alhmc.checks import choice, suggestion, whole_number
from alhmc.inputs.law import Law, constants_of
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.seeds import seeds_of

if TYPE_CHECKING:
    from alhmc.models.definition import Definition

_MOST_PERIODS = 5000
_NOTHING_RENEWED = (
    "No input is renewed, so every load keeps one value through all the periods. That understates Pf if a load is the "
    "largest of a period, as a yearly maximum is: name such inputs in renewed. If none is, give renewed as []."
)


@dataclass(frozen=True, kw_only=True)
class Lifetime:
    """Describe the periods of a structure's life, for the option `over` of `sweep`, `design` and `optimize`.

    The Pf and β of those functions are then those of the lifetime.

    Parameters
    ----------
    periods : int
        The number of periods, counted from the start of the structure's life. It is at most 5,000.
    time : str
        The name of the constant input that runs from 1 to `periods`.
    renewed : list of str, optional
        The inputs that are drawn anew in each period, as a year's largest load is. The others are drawn once. Leaving
        this out can understate Pf, so the study warns; give `[]` if nothing is renewed.
    survived : int, default 0
        The number of periods that the structure is known to have stood. It must be less than `periods`.
    of : {"cumulative", "rate"}, default "cumulative"
        Whether Pf is that of failure in any period to come, or the largest in one period given survival until then.

    Attributes
    ----------
    periods, time, renewed, survived, of
        These hold the checked arguments, and cannot be changed. `renewed` is a tuple.

    Examples
    --------
    A bridge has stood for 35 years, and its yearly Pf is wanted over the next 20.

    >>> import alhmc
    >>> alhmc.Lifetime(periods=55, time="year", renewed=["traffic"], survived=35, of="rate")
    Lifetime(periods=55, time='year', renewed=('traffic',), survived=35, of='rate')
    """

    periods: int
    time: str
    renewed: Sequence[str] = ()
    survived: int = 0
    of: str = "cumulative"
    _omits_renewed: bool = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        periods = whole_number("periods", self.periods, 1, _MOST_PERIODS)
        checked = {
            "periods": periods,
            "survived": whole_number("survived", self.survived, 0, periods - 1),
            "of": choice("of", self.of, ("cumulative", "rate")),
            "_omits_renewed": isinstance(self.renewed, tuple) and not self.renewed,
            "renewed": _as_names(self.renewed),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def checked_lifetime(over: Any) -> Lifetime | None:
    if over is not None and not isinstance(over, Lifetime):
        raise TypeError(f"over must be an alhmc.Lifetime, got {over!r}")
    return over


def check_problem(life: Lifetime, instant: "Definition") -> None:
    """Refuse a problem that cannot be lived through these periods."""
    law, constants = instant.law, constants_of(instant.law)
    if not isinstance(law, Marginals) or not isinstance(life.time, str) or life.time not in constants:
        hint = suggestion(str(life.time), constants)
        raise ValueError(f"time must name a constant input, as in {{'year': 1}}; got {life.time!r}.{hint}")
    for name in life.renewed:
        if name not in law.random_names:
            raise ValueError(f"renewed must name random inputs, got {name!r}.{suggestion(str(name), law.random_names)}")
        if instant.evidence is not None and instant.evidence.takes(name):
            raise ValueError(
                f"given: {name!r} is renewed in each period, so evidence on it tells nothing of the others"
            )
    for name in seeds_of(law):
        if name not in life.renewed:
            raise ValueError(
                f"the seed {name!r} must be among the renewed inputs: the runs show how much it scatters,"
                " but not how one seed's scatter carries over from period to period"
            )
    renewed_axes(life, law)


def renewed_axes(life: Lifetime, law: Law) -> tuple[int, ...]:
    """Return the latent axes that are drawn anew in each period."""
    if not isinstance(law, Marginals) or not law.is_linear:
        raise ValueError("lifetime takes marginals with a correlation, and no other copula")
    moves = np.abs(law.scores(np.eye(law.random_dim))) > 1e-9
    is_renewed = np.isin(law.random_names, life.renewed)
    axes = moves[:, is_renewed].any(axis=1)
    entangled = np.array(law.random_names)[moves[axes].any(axis=0) & ~is_renewed].tolist()
    if entangled:
        raise ValueError(f"{entangled[0]!r} is drawn once, and cannot be correlated with an input that is renewed")
    return tuple(np.flatnonzero(axes).tolist())


def described(life: Lifetime, law: Law) -> dict[str, Any]:
    """Return the lifetime as plain data, with the renewed inputs in the order of the law."""
    renewed = [name for name in law.names if name in life.renewed]
    return {"periods": life.periods, "time": life.time, "renewed": renewed, "survived": life.survived, "of": life.of}


def slips_of(life: Lifetime | None) -> list[str]:
    """Return a warning if `renewed` was left out, since that errs on the unsafe side."""
    return [_NOTHING_RENEWED] if life is not None and life._omits_renewed and life.periods > 1 else []


def _as_names(renewed: Any) -> tuple[str, ...]:
    if isinstance(renewed, Mapping):
        raise TypeError(
            f"renewed must be a list of random inputs, got {renewed!r}. Each is drawn anew in every period, so a load "
            "that is renewed every few years needs periods of that length"
        )
    if not isinstance(renewed, Iterable):
        raise TypeError(f"renewed must be a list of random inputs, got {renewed!r}")
    return (renewed,) if isinstance(renewed, str) else tuple(renewed)
