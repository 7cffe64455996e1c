"""What FORM and importance sampling share: their study, where their searches start, and their modes."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from alhmc.arrays import Array
from alhmc.estimators.form.modes import Modes
from alhmc.estimators.form.search import DesignPoint
from alhmc.estimators.form.slopes import Responses
from alhmc.estimators.integration.integrator import SubsetIntegrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.seeds import seeds_of
from alhmc.models.definition import Definition
from alhmc.records.contents import read_journal
from alhmc.records.result import Result
from alhmc.records.workdir import RESULT_FILE, result_in
from alhmc.samplers.rejection import RSHMC
from alhmc.samplers.space import NormalSpace
from alhmc.study.imported.matching import latent
from alhmc.study.options import Options
from alhmc.study.study import Study

_HOSTS = ("active_learning", "form", "importance_sampling")
_MOST_STARTS = 8


def open_study(method: str, definition: Definition, settings: dict[str, Any], options: Options) -> tuple[Study, Modes]:
    """Its design points have been sought. In the workdir of another method it takes a folder of its own."""
    _check_problem(method, definition)
    host = options.workdir
    header = None if host is None or not host.is_dir() else read_journal(host).header
    is_a_guest = host is not None and header is not None and header["method"] in _HOSTS and header["method"] != method
    options = replace(options, workdir=host / method) if host is not None and is_a_guest else options
    study = Study(method, definition, {**settings, "system": definition.system.form}, options, reuses=True)
    try:
        modes = Modes(study, Responses(study))
        modes.find(_starts(study, [] if host is None or not is_a_guest else [host / "form", host]))
    except BaseException as error:
        study.__exit__(type(error), error, None)
        raise
    return study, modes


def _check_problem(method: str, definition: Definition) -> None:
    law, others = definition.law, "use active_learning or subset_simulation"
    if not isinstance(law, Marginals):
        raise ValueError(f"{method} needs marginals, since a joint density has no standard normal space; {others}")
    for name in (*law.stepped, *seeds_of(law)):
        raise ValueError(f"{method} follows slopes, and the input {name!r} is discrete or a seed; {others}")
    if definition.evidence is not None:
        raise ValueError(f"{method} cannot take evidence (given); {others}")


def _starts(study: Study, folders: list[Any]) -> list[tuple[int, Array]]:
    """They are journalled, since a resumed search has to take the same path."""
    if study.journal is None:
        return []
    contents = study.journal.contents
    if not contents.notes_of("starts", contents.question):
        paths = [
            folder / RESULT_FILE for folder in folders if folder != study.workdir and (folder / RESULT_FILE).exists()
        ]
        known = [result for result in map(result_in, paths) if isinstance(result, Result)]
        modes = next((one.modes for one in known if tuple(one.names) == study.inputs.names), [])[:_MOST_STARTS]
        points = [[mode["response"] or 0, list(mode["point"].values())] for mode in modes]
        study.journal.note("starts", points=points)
    noted = contents.notes_of("starts", contents.question)[0]["points"]
    return [(response, latent(study.space, np.array([x], dtype=float))[0]) for response, x in noted]


def beyond_the_planes(modes: Modes, rng: np.random.Generator) -> WeightedSamples:
    """The system's failure domain, if each response failed beyond the planes through its design points."""
    points, space = modes.points, modes.responses.space
    normals, betas = np.array([point.normal for point in points]), np.array([point.beta for point in points])
    owners, count = np.array([point.response for point in points]), modes.study.evaluator.ledger.modes or 1

    def margin(z: Array) -> Array:
        planes, responses = betas - z @ normals.T, np.full((len(z), count), 1e3)
        for response in np.unique(owners):
            responses[:, response] = planes[:, owners == response].min(axis=1)
        return modes.study.definition.system.value(responses)

    return SubsetIntegrator(space, RSHMC()).precise(Margin(margin), (betas[:, None] + 0.5) * normals, rng)


def fields_of(modes: Modes) -> dict[str, Any]:
    """Those of a result that the search alone gives."""
    (z, g), space = modes.responses.runs, modes.responses.space
    return {"design": (space.to_physical(z), g[:, 0] if g.shape[1] == 1 else g) if len(z) else None}


def described(modes: Modes, shares: Array) -> tuple[list[dict[str, Any]], dict[str, float]]:
    """As the `modes` and the `importance` of a result, the largest share first."""
    space, ledger = modes.responses.space, modes.study.evaluator.ledger
    assert isinstance(space, NormalSpace)
    law, entries = space.law, []
    importance = dict.fromkeys(law.names, 0.0) if modes.points else {}
    for point, share in zip(modes.points, (shares / (shares.sum() or 1.0)).tolist(), strict=True):
        x = dict(zip(law.names, space.to_physical(point.point[None])[0].tolist(), strict=True))
        slopes = law.by_scores(point.point[None], -point.normal[None])[0]
        alphas = dict(zip(law.random_names, (slopes / np.linalg.norm(slopes)).tolist(), strict=True))
        means = {name: mean for name, (mean, _) in law.moments.items() if name in alphas}
        ratios = {name: x[name] / mean for name, mean in means.items() if abs(mean) > 1e-9 * abs(x[name])}
        entries.append(
            {
                "share": share,
                "response": point.response if (ledger.modes or 1) > 1 else None,
                "point": x,
                "ratio": ratios,
                "alpha": alphas,
                "form_beta": float(point.beta),
                "sorm_beta": point.sorm_beta,
                "name": ledger.names[point.response] if ledger.names else None,
            }
        )
        importance |= {name: importance[name] + share * alpha**2 for name, alpha in alphas.items()}
    return sorted(entries, key=lambda entry: -entry["share"]), importance


def own_probabilities(points: list[DesignPoint]) -> Array:
    return np.asarray(special.ndtr([-point.beta for point in points]))


def shortfall(modes: Modes) -> tuple[str, str] | None:
    """Why the design points may not be all, and what to try."""
    names = modes.study.evaluator.ledger.names
    if not modes.is_finished:
        return "max_calls ended the search for design points", "Raise max_calls."
    if modes.stuck or not modes.points:
        of = f" of {[names[one] if names else one for one in modes.stuck]}" * bool(modes.stuck and modes.points)
        advice = "The limit state may be flat, kinked or noisy, or the model may fail there. Use active_learning."
        return f"no design point{of} was found", advice
    if modes.left_out:
        return f"{modes.left_out} responses were not searched", "Return their least, or use active_learning."
    return None
