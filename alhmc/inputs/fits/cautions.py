"""What a result has to say of inputs that rest on data."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special, stats

from alhmc.arrays import Array
from alhmc.inputs.law import Law
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.transforms import MarginalTransform

# Failure lies beyond the data if this share of it does, and at the end of a histogram if it is in this tail.
_BEYOND, _END_OF_A_HISTOGRAM = 0.5, 0.01
# A factor on Pf that is worth a word.
_NOTICEABLE = 1.2
_SCORES = np.linspace(-8, 8, 3201)


def data_left_out(law: Law) -> Iterator[str]:
    """Yield the warnings of each fit about its data: what was left out, and what perhaps should have been."""
    for name, marginal in zip(law.random_names, law.random, strict=True) if isinstance(law, Marginals) else ():
        for note in getattr(marginal, "data_notes", ()):
            yield f"{name}: {note}"


def extrapolations(law: Law, failures: Array, pf: float) -> Iterator[str]:
    """A warning for each input whose data do not reach to these failure samples, or are few enough to matter."""
    if not isinstance(law, Marginals) or not len(failures):
        return
    for name, marginal in zip(law.random_names, law.random, strict=True):
        x, measured = failures[:, law.names.index(name)], getattr(marginal, "measured", None)
        doubt = _doubt_of_the_parameters(marginal, x, pf)
        if measured is not None and np.mean((x < measured.min()) | (x > measured.max())) > _BEYOND:
            yield (
                f"Failure lies at {name} = {np.median(x):.4g}, beyond its {len(measured)} measured values "
                f"({measured.min():.4g} to {measured.max():.4g}). Pf rests on the tail of the distribution that was "
                f"chosen: try another. {doubt}".rstrip()
            )
        elif doubt:
            yield f"{name} is fitted to {len(marginal.measured)} values. {doubt}"
        elif isinstance(getattr(marginal, "dist", None), stats.rv_histogram) and (
            np.mean(np.minimum(marginal.cdf(x), marginal.sf(x)) < _END_OF_A_HISTOGRAM) > _BEYOND
        ):
            yield (
                f"Failure lies at the end of the histogram of {name}, which allows no value beyond the data. "
                "Pf may be far too low: fit a distribution with a tail."
            )


def _doubt_of_the_parameters(marginal: Any, x: Array, pf: float) -> str:
    """As if the limit state were a plane, on which the failure samples show this input's weight."""
    if not hasattr(marginal, "predictive") or not 0 < pf < 0.5:
        return ""
    fit, beta = MarginalTransform([marginal]), -special.ndtri(pf)
    with np.errstate(all="ignore"):
        own = fit.scores(x[:, None]).clip(-8, 8).mean()
        wider = fit.scores(MarginalTransform([marginal.predictive()]).values(_SCORES[:, None]))[:, 0].clip(-40, 40)
    alpha = np.clip(own * pf / stats.norm.pdf(beta), -0.999, 0.999)
    chances = special.ndtr((alpha * wider - beta) / math.sqrt(1 - alpha**2))
    factor = np.average(chances, weights=stats.norm.pdf(_SCORES)) / pf
    if not factor > _NOTICEABLE:
        return ""
    size = f"{float(f'{factor:.2g}'):,g}"
    return f"With the doubt about its parameters, by predictive=True, Pf would be about {size} times as large."
