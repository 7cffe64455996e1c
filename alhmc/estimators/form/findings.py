"""What FORM and importance sampling share: their study, where their searches start, and their modes."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from alhmc.arrays import Array
from alhmc.estimators.form.design_point import DesignPoint
from alhmc.estimators.form.modes import MOST_POINTS, MOST_RESPONSES, Modes
from alhmc.estimators.form.search import FARTHEST
from alhmc.estimators.form.slopes import Responses
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.seeds import seeds_of
from alhmc.models.definition import Definition
from alhmc.records.contents import read_journal
from alhmc.records.result import Result
from alhmc.records.workdir import RESULT_FILE, result_in
from alhmc.samplers.space import NormalSpace
from alhmc.study.imported.matching import latent
from alhmc.study.options import Options
from alhmc.study.study import Study

_HOSTS = ("active_learning", "form", "importance_sampling")
_MOST_STARTS, _VALUES_LISTED = 8, 8
OTHER_METHODS = "Use active_learning, or subset_simulation if the model is cheap."
#: Why a study is not converged, and a warning that says what to do about it.
Obstacle = tuple[str, str]


def open_study(method: str, definition: Definition, settings: dict[str, Any], options: Options) -> tuple[Study, Modes]:
    """Open the study and seek its design points. In the workdir of another method it takes a folder of its own."""
    _check_problem(method, definition)
    host = options.workdir
    header = None if host is None or not host.is_dir() else read_journal(host).header
    is_a_guest = host is not None and header is not None and header["method"] in _HOSTS and header["method"] != method
    options = replace(options, workdir=host / method) if host is not None and is_a_guest else options
    study = Study(method, definition, {**settings, "system": definition.system.form}, options, reuses=True)
    try:
        modes = Modes(study, Responses(study), is_thorough=method == "importance_sampling")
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
    """Return the design points that these folders know. They are journalled, so that a resumed search starts alike."""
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


def fields_of(modes: Modes) -> dict[str, Any]:
    """Return the fields of a result that the search alone gives."""
    (z, g), space = modes.responses.runs, modes.responses.space
    return {"design": (space.to_physical(z), g[:, 0] if g.shape[1] == 1 else g) if len(z) else None}


def described(modes: Modes, shares: Array) -> tuple[list[dict[str, Any]], dict[str, float]]:
    """Return the `modes` of a result, the largest share first, and its `importance`."""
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
                "name": " & ".join(ledger.names[one] for one in point.members) if ledger.names else None,
            }
        )
        importance |= {name: importance[name] + share * alpha**2 for name, alpha in alphas.items()}
    return sorted(entries, key=lambda entry: -entry["share"]), importance


def own_probabilities(points: list[DesignPoint]) -> Array:
    return np.asarray(special.ndtr([-point.beta for point in points]))


def nearest_modes(points: list[DesignPoint], z: Array) -> Array:
    """Return for each failure sample the index of the design point whose planes it lies farthest beyond."""
    return np.asarray(np.argmax([(z @ one.normals.T - one.distances).min(axis=1) for one in points], axis=0))


def fails_everywhere(modes: Modes) -> bool:
    """Return whether the system fails at the origin, and no design point leads out of failure."""
    return modes.side < 0 and modes.planes.of_system(np.zeros((1, modes.responses.space.dim)))[0] < -FARTHEST


def shortfall(modes: Modes) -> Obstacle | None:
    """Return why the design points may not be all, and what to try. Returns None if nothing speaks against them.

    This is the last check of a study, after which it makes no further run.
    """
    if not modes.is_finished:
        return "max_calls ended the search for design points", "Raise max_calls."
    if fails_everywhere(modes):
        return "the structure fails at its medians, and no safe point was found", "Pf is taken to be 1."
    if modes.left_out:
        advice = f"At most {MOST_RESPONSES} responses are searched, so Pf may be larger. {OTHER_METHODS}"
        return f"{modes.left_out} responses were not searched", advice
    names = modes.study.evaluator.ledger.names
    if modes.stuck or not modes.points:
        which = f" of {[names[one] if names else one for one in modes.stuck]}" if len(modes.signs) > 1 else ""
        if not modes.stuck:
            return "no design point was found", f"The search found no failure, however far it went. {OTHER_METHODS}"
        advice = "The limit state may be flat, stepped or noisy, or the model may fail there, so Pf may be larger."
        return f"no design point{which} was found", f"{advice} {OTHER_METHODS}"
    if modes.has_too_many:
        advice = f"At most {MOST_POINTS} design points are followed, so Pf may be larger. {OTHER_METHODS}"
        return "the limit state has too many design points", advice
    if doubted := [names[one] if names else one for one, watch in modes.watches.items() if watch.is_in_doubt]:
        advice = (
            "Such a response is safe as far as its slopes lead, but runs far out in other directions fail or give no "
            "result, and no design point explains them. It may have a jump or a further mode, so Pf may be larger."
        )
        return f"the responses {doubted} could not be shown to be remote", f"{advice} {OTHER_METHODS}"
    (z, g), (stored_z, stored_g) = modes.responses.runs, _unused_runs(modes.study)
    z, _ = modes.contradictions(np.vstack([z, stored_z]), np.vstack([g, stored_g]))
    return contradiction(modes, z[0]) if len(z) else None


def _unused_runs(study: Study) -> tuple[Array, Array]:
    """Return the points and responses of the workdir's runs that this study has not asked for again.

    An earlier version or another budget may have led the search elsewhere. What it saw there still counts.
    """
    runs = study.evaluator.take_stored()
    z = latent(study.space, np.array([run.x for run in runs])) if runs else np.empty((0, study.space.dim))
    return z, study.evaluator.responses(runs)


def contradiction(modes: Modes, z: Array) -> Obstacle:
    """Describe a run that contradicts the planes."""
    law, x = modes.study.inputs, modes.responses.space.to_physical(z[None])[0]
    values = [f"{name} = {value:.6g}" for name, value in zip(law.names, x, strict=True)]
    place = ", ".join(values[:_VALUES_LISTED]) + (", ..." if len(values) > _VALUES_LISTED else "")
    return "a run contradicts the design points", (
        f"The run at {place}, {np.linalg.norm(z):.2f} standard deviations from the medians, is not explained by any "
        f"design point that was found. The limit state may have a further mode or a jump. {OTHER_METHODS}"
    )


def notes_on_sorm(modes: Modes) -> list[str]:
    """Return a warning for each reason why SORM has no value at some of the design points."""
    betas: dict[str, list[str]] = {}
    for point in modes.points:
        if (obstacle := point.obstacle_to_sorm) is not None:
            betas.setdefault(obstacle, []).append(f"{point.beta:.2f}")
    return [f"SORM has no value at β = {', '.join(dict.fromkeys(some))}: {why}." for why, some in betas.items()]
