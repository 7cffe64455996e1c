"""Distributions of other libraries: right, or refused before the first run."""

import numpy as np
import pytest
import torch
from scipy import stats
from torch import distributions

import alhmc
from alhmc.inputs.conversion import law_of
from alhmc.inputs.shifts import shifts

ONES = torch.ones(2)


@pytest.mark.parametrize(
    ("make", "twin"),
    [
        (lambda: distributions.Gumbel(0 * ONES, ONES), stats.gumbel_r()),
        (lambda: distributions.GeneralizedPareto(0 * ONES, ONES, 0.1 * ONES), stats.genpareto(0.1)),
        (
            lambda: distributions.TransformedDistribution(
                distributions.Exponential(ONES), [distributions.AffineTransform(5.0, 2.0)]
            ),
            stats.expon(5, 2),
        ),
        (
            lambda: distributions.TransformedDistribution(
                distributions.Uniform(0 * ONES, ONES), [distributions.AffineTransform(1.0, -3.0)]
            ),
            stats.uniform(-2, 3),
        ),
        (lambda: distributions.Weibull(ONES, 2 * ONES), stats.weibull_min(2)),
    ],
)
def test_torch_distributions_keep_to_their_support(make, twin):
    try:
        inputs = make()
    except AttributeError:
        pytest.skip("this torch lacks the family")
    problem = alhmc.Problem(inputs, lambda x: x[:, 0] - twin.ppf(1e-3), vectorized=True)
    result = alhmc.subset_simulation(problem, seed=1)
    assert abs(np.log(result.pf / 1e-3)) < 4 * result.cov
    assert result.failure_samples.min() >= twin.support()[0]
    assert torch.get_default_dtype() is torch.float32


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_a_log_prob_that_does_not_fit_its_samples_is_refused(shift):
    class Shifted(distributions.Normal):
        def sample(self, shape):
            return super().sample(shape) + shift

    if not shift:
        assert alhmc.Problem(Shifted(0 * ONES, ONES), sum).inputs.dim == 2
        return
    with pytest.raises(ValueError, match="does not fit its own samples"):
        alhmc.Problem(Shifted(0 * ONES, ONES), sum)


@pytest.mark.parametrize("mean", [3, 3e12])
def test_a_shifted_count_keeps_all_its_values(mean):
    x = alhmc.Inputs({"n": stats.poisson(3, loc=0.1) if mean == 3 else stats.randint(0, 10**6, loc=0.1)})
    values = x.sample(20_000, rng=1)
    given = stats.poisson(3) if mean == 3 else stats.randint(0, 10**6)
    assert abs(values.mean() - 0.1 - given.mean()) < 4 * given.std() / len(values) ** 0.5
    assert law_of(x).to_physical(law_of(x).to_standard(values)) == pytest.approx(values)


class TestOpenTurns:
    @pytest.fixture
    def ot(self):
        return pytest.importorskip("openturns")

    def test_quantiles_that_do_not_invert_the_cdf_are_refused(self, ot):
        def mixture(unit):
            return ot.Mixture([ot.LogNormal(np.log(unit), 0.5), ot.LogNormal(np.log(3 * unit), 0.5)], [0.7, 0.3])

        assert alhmc.Inputs({"k": mixture(1.0)}).dim == 1
        with pytest.raises(ValueError, match="'k'.*do not invert"):
            alhmc.Inputs({"k": mixture(1e-14)})

    def test_a_mixture_with_an_atom_is_refused_with_the_table_that_serves(self, ot):
        with pytest.raises(ValueError, match="'S' is neither continuous nor discrete.*table"):
            alhmc.Inputs({"S": ot.Mixture([ot.Dirac(0.0), ot.Gumbel(15, 150)], [0.999, 0.001])})

    def test_usual_distributions_pass_and_leave_the_generator_alone(self, ot):
        usual = [ot.Beta(0.3, 0.3, 0, 1), ot.Gamma(0.2, 1), ot.Student(3), ot.Triangular(0, 1, 4), ot.Frechet(1, 3, 2)]
        usual += [
            ot.TruncatedDistribution(ot.Normal(), ot.Interval(1.0, 2.0)),
            ot.Histogram([0, 1, 3], [1, 2]),
            ot.Normal() + ot.Uniform(),
        ]
        ot.RandomGenerator.SetSeed(5)
        expected = ot.RandomGenerator.Generate()
        ot.RandomGenerator.SetSeed(5)
        assert alhmc.Inputs(usual).dim == len(usual)
        for copula in (ot.GumbelCopula(3), ot.FrankCopula(-4), ot.StudentCopula(4, ot.CorrelationMatrix(2))):
            assert alhmc.Problem(ot.JointDistribution([ot.Normal(), ot.Exponential()], copula), sum).inputs.dim == 2
        assert ot.RandomGenerator.Generate() == expected

    def test_a_family_changes_as_it_does_in_scipy(self, ot):
        pairs = [
            (ot.LogNormal(0.5, 0.3, 2), stats.lognorm(0.3, 2, np.exp(0.5))),
            (ot.WeibullMin(3, 4), stats.weibull_min(4, scale=3)),
            (ot.Gamma(3, 2), stats.gamma(3, scale=0.5)),
            (ot.Exponential(2), stats.expon(scale=0.5)),
        ]
        scores = np.linspace(-3, 3, 7)
        for theirs, ours in pairs:
            assert shifts(law_of([theirs]).random[0], scores) == pytest.approx(shifts(ours, scores), abs=1e-4)
