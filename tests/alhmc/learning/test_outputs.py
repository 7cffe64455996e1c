"""Learning a model's outputs, and falling back to the margins."""

import gpytorch
import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import ndtr

import alhmc
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.metamodel.model_choice import ModelChoice
from alhmc.learning.metamodel.output_model import OutputModel, OutputsRegression
from alhmc.models.definition import definition_of
from alhmc.samplers.space import NormalSpace
from surrogates import GaussianProcess
from surrogates.gp.form import Form
from surrogates.output import OutputRegression
from tests.helpers import closes_on

NORMALS = {"a": stats.norm(), "b": stats.norm()}


@pytest.fixture
def solve(monkeypatch):
    """The result, and whether the last fit was of the outputs."""
    fit, fits = ModelChoice.fit, []
    monkeypatch.setattr(ModelChoice, "fit", lambda *given: (fits.append(fit(*given)), fits[-1])[1])

    def solve(inputs, limit_state, model, pf, **options):
        result = alhmc.active_learning(alhmc.Problem(inputs, limit_state, model=model), seed=1, **options)
        assert result.converged
        assert result.pf == pytest.approx(pf, rel=0.08)
        return result, isinstance(fits[-1], OutputModel)

    return solve


@pytest.mark.slow
def test_inputs_that_the_model_does_not_read_cost_no_runs(solve):
    calls = []
    for count in (1, 20):
        limits = {f"R{i}": stats.norm(5, count**0.5) for i in range(count)}
        formula = f"({' + '.join(limits)}) / {count} - u"
        calls.append(solve(NORMALS | limits, formula, lambda a, b: {"u": a + b}, ndtr(-5 / 3**0.5))[0].calls)
    assert calls[1] <= calls[0] + 2 <= 26


@pytest.mark.slow
def test_a_kink_in_the_limit_state_is_applied_exactly(solve):
    def limit_state(u, v):
        return 3 - abs(u) if v > 0 else 4 - u

    result, of_outputs = solve(NORMALS, limit_state, lambda a, b: {"u": a, "v": b}, ndtr(-3) + ndtr(-4) / 2)
    assert of_outputs
    assert result.calls <= 30


def test_correlation_between_what_is_read_and_what_is_not(solve):
    inputs = alhmc.Inputs({"R": stats.norm(5), **NORMALS}, [[1, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 1]])
    assert solve(inputs, "R - u", lambda a, b: {"u": a + b}, ndtr(-5 / 2.6**0.5))[1]


@pytest.mark.slow
def test_a_joint_density(solve):
    density = torch.distributions.MultivariateNormal(torch.zeros(2), torch.tensor([[1.0, 0.5], [0.5, 1.0]]))
    assert solve(density, "5 - x2 - u", lambda x1: {"u": x1}, ndtr(-5 / 3**0.5))[1]


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 12, 200])
def test_array_outputs(solve, count):
    angles = np.linspace(0, 1e-2, count)
    model = lambda a, b: {"u": 10 + a * np.cos(angles) + b * np.sin(angles)}  # noqa: E731
    assert solve(NORMALS, "13 - u", model, ndtr(-3))[1]


@pytest.mark.slow
def test_collapse_is_learnt_beside_the_outputs(solve):
    def collapsing(a):
        if a > 3:
            raise alhmc.ModelError("collapse")
        return {"u": a}

    assert solve(NORMALS, "5 + 0.1 * b - u", collapsing, ndtr(-3), on_error="fail")[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit_state", "model", "pf"),
    [
        ("1 - u", lambda a, b: {"u": max(a - 2, 0)}, ndtr(-3)),
        ("3 - u", lambda a, b: {"u": round(a, 1)}, ndtr(-2.95)),
        ("3 - u + v", lambda a, b: {"u": a + np.sin(9 * b) * 5, "v": np.sin(9 * b) * 5}, ndtr(-3)),
    ],
    ids=["plateau", "printed digits", "difference of rough outputs"],
)
def test_the_margins_take_over_where_the_outputs_are_hard_to_learn(solve, limit_state, model, pf):
    result, of_outputs = solve(NORMALS, limit_state, model, pf)
    assert not of_outputs
    assert result.calls < 90


def test_a_cut_off_that_has_been_through_arithmetic_is_still_one(solve):
    result, of_outputs = solve(NORMALS, "3 - u", lambda a, b: {"u": max(a, 2) * (1 + 1e-14 * b)}, ndtr(-3))
    margins = result.design[1]
    assert not of_outputs
    assert len(np.unique(margins[margins > 0.999999])) == 1


@pytest.mark.slow
def test_the_margins_take_over_beside_evidence_too():
    def model(a, b):
        return {"u": a + np.sin(9 * b) * 5, "v": np.sin(9 * b) * 5, "test": b}

    problem = alhmc.Problem(NORMALS, "3 - u + v", model=model, given=["test < 1"])
    assert closes_on(alhmc.active_learning(problem, max_calls=70, seed=1), ndtr(-3))


@pytest.mark.parametrize(
    ("output", "in_logs"), [(np.exp, True), (lambda t: -np.exp(t), True), (lambda t: 9 + t, False)]
)
def test_an_output_is_learnt_in_its_logarithm_if_the_data_prefer_that(output, in_logs):
    x = np.random.default_rng(0).standard_normal((60, 3))
    process = OutputRegression(Form()).fit(x[:15], output(x[:15].sum(axis=1)))
    low, median, high = process.at(x[15:]).quantiles(3.0)
    assert (process.transform.power == 0) == in_logs
    assert median == pytest.approx(output(x[15:].sum(axis=1)), rel=0.03)
    assert (low < high).all()


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 12])
def test_a_users_kernel_learns_the_outputs_over_all_inputs(solve, count):
    widths = set()

    class Watched(gpytorch.kernels.RBFKernel):
        def forward(self, x1, x2, **options):
            widths.add(x1.shape[-1])
            return super().forward(x1, x2, **options)

    model, process = (
        lambda a, b: {"u": (a + b) * np.linspace(1, 0.5, count)},
        GaussianProcess(kernel=Watched(ard_num_dims=3)),
    )
    assert solve(NORMALS | {"R": stats.norm(5)}, "R - u", model, ndtr(-5 / 3**0.5), surrogate=process)[1]
    assert widths == {3}


def test_an_output_that_runs_away_and_is_cut_off_is_followed_to_its_limit():
    x = np.random.default_rng(0).standard_normal((40, 2))
    length = 1 / np.maximum(1 - x[:, 0] + 0.2 * x[:, 1], 0.01)
    process = OutputRegression(Form()).fit(x[:30], length[:30])
    _, median, high = process.at(x[30:]).quantiles(2.0)
    assert (process.transform.power, process.ends[1]) == (-1, 100)
    assert median == pytest.approx(length[30:], rel=0.05)
    assert process.at(x[30:]).sigmas_to(np.arange(10), high)[high < 100] == pytest.approx(2, rel=1e-3)


def test_a_margin_is_as_unsure_as_its_cut_off_output_however_far_from_the_limit():
    """Read off a few σ, the length's slope would make a crack that is about to run away look surely safe."""
    problem = alhmc.Problem(NORMALS, "50 - length", model=lambda a, b: {"length": a + b})
    z = np.random.default_rng(0).standard_normal((2040, 2))
    lengths = np.maximum(1 - z[:40, 0] + 0.3 * np.sin(2 * z[:40, 1]), 1e-3) ** (-2 / 3)
    training = Training(z[:40], 50 - lengths[:, None], [{"length": one} for one in lengths], z[:0], False, False)
    definition = definition_of(problem)
    model = OutputsRegression(ActiveInputs(NormalSpace(definition.law), 0), definition, GaussianProcess()).fit(training)

    margin, std = model.predict(z[40:])
    length = model.processes.columns[0].at(z[40:])
    sigmas = length.sigmas_to(np.arange(2000), np.full(2000, 50.0))
    assert all(((sigmas > 4) & side).sum() > 50 for side in (margin[:, 0] > 0, margin[:, 0] < 0))
    assert np.abs(margin / std)[sigmas < 100, 0] == pytest.approx(sigmas[sigmas < 100], rel=1e-3)
