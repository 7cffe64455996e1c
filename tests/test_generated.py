"""The generated problems, and the ablations that are run on them."""

import ast
import functools
import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import alhmc
from experiments.ablations import ABLATIONS, without
from experiments.problems.families import FAMILIES
from experiments.problems.generated import generated
from experiments.problems.generated_questions import after_a_test, first_passage
from tests.helpers import ROOT


@pytest.mark.parametrize("family", FAMILIES)
def test_a_response_is_finite_far_out_and_takes_each_point_by_itself(family):
    rng = np.random.default_rng(0)
    for dim in (2, 12):
        response, x = FAMILIES[family](rng, dim), np.exp(rng.standard_normal((50, dim)))
        assert np.isfinite(response(x)).all()
        assert response(x[7:8]) == pytest.approx(response(x)[7:8])


@pytest.mark.parametrize(("family", "index"), [("voting", 13), ("hot_wall", 1)])
def test_a_reference_is_that_of_plain_sampling(family, index):
    problem = generated(family, index)
    failed = problem.limit_state(problem.inputs.sample(400_000, 0)) <= 0
    error = np.hypot(failed.std() / len(failed) ** 0.5, 0.01 * problem.reference)
    assert abs(failed.mean() - problem.reference) < 4 * error < 0.3 * problem.reference


@functools.cache
def sources():
    paths = [path for package in ("alhmc", "surrogates") for path in (ROOT / package).rglob("*.py")]
    return {".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8") for path in paths}


def readers(name, kind):
    """Return the modules that read this name, as an `ast.Name` or as an `ast.Attribute`."""
    return {
        module
        for module, source in sources().items()
        if name in source
        for node in ast.walk(ast.parse(source))
        if isinstance(node, kind)
        and isinstance(node.ctx, ast.Load)
        and name in (vars(node).get("id"), vars(node).get("attr"))
    }


@pytest.mark.parametrize("heuristic", list(ABLATIONS)[1:])
def test_an_ablation_replaces_what_the_code_reads(heuristic):
    assert ABLATIONS[heuristic]
    for target, replacement in ABLATIONS[heuristic].items():
        place, name = target.rsplit(".", 1)
        owner = pkgutil.resolve_name(place)
        original = getattr(owner, name)
        with without(heuristic):
            assert getattr(owner, name) is replacement
        assert getattr(owner, name) is original
        assert original != replacement or len(ABLATIONS[heuristic]) > 1
        if inspect.isfunction(original):
            inspect.signature(replacement).bind(*inspect.signature(original).parameters)
        if inspect.isclass(owner):
            assert readers(name, ast.Attribute)
        else:
            modules = readers(name, ast.Name)
            sharing = {one for one in modules if getattr(importlib.import_module(one), name, None) is original}
            assert {f"{module}.{name}" for module in sharing} <= ABLATIONS[heuristic].keys()
            assert place in sharing


@pytest.mark.slow
@pytest.mark.parametrize("is_cut_off", [False, True])
def test_a_reference_given_evidence_is_that_of_monte_carlo(is_cut_off):
    problem = after_a_test("hot_wall", 5, is_cut_off)
    result = alhmc.monte_carlo(problem, samples=600_000, seed=0)
    assert abs(result.pf / problem.reference - 1) < 4 * np.hypot(result.cov, 0.01) < 0.5


def test_the_reference_of_a_first_passage_is_that_of_plain_sampling():
    problem = first_passage(0)
    result = alhmc.monte_carlo(problem, samples=200_000, seed=0)
    assert abs(result.pf / problem.reference - 1) < 4 * np.hypot(result.cov, 0.01) < 0.5
