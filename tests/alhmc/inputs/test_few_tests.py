from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import alhmc
from tests.helpers import closes_on, standard_score

TESTS = np.array([312.0, 298.0, 335.0, 321.0, 305.0, 344.0])
LEVELS = np.array([1e-12, 1e-6, 0.05, 0.5, 0.99])


def students(values):
    return stats.t(len(values) - 1, values.mean(), values.std(ddof=1) * np.sqrt(1 + 1 / len(values)))


def test_the_normal_and_the_lognormal_are_students():
    assert alhmc.fitted(TESTS, "normal", predictive=True).ppf(LEVELS) == pytest.approx(students(TESTS).ppf(LEVELS))
    lognormal = alhmc.fitted(TESTS, "lognormal", predictive=True)
    assert np.log(lognormal.ppf(LEVELS)) == pytest.approx(students(np.log(TESTS)).ppf(LEVELS))


def test_pf_is_students_and_the_warning_foretells_it():
    def solved(predictive):
        inputs = {"fy": alhmc.fitted(TESTS, "lognormal", predictive=predictive)}
        return alhmc.active_learning(alhmc.Problem(inputs, lambda fy: fy - 265, named=True), seed=1)

    pf, plain = students(np.log(TESTS)).cdf(np.log(265)), solved(False)
    assert closes_on(solved(True), pf)
    (warning,) = [text for text in plain.warnings if "predictive=True" in text]
    assert float(warning.split("about ")[-1].split()[0].replace(",", "")) == pytest.approx(pf / plain.pf, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gumbel", "weibull", "gamma"])
def test_the_next_value_is_as_often_in_a_tail_as_predicted(family):
    truth = getattr(alhmc, family)(mean=10, cov=0.2)
    samples = truth.rvs((16, 4), random_state=np.random.default_rng(1))

    def outside(predictive):
        ends = np.array([alhmc.fitted(one, family, predictive=predictive).ppf([0.05, 0.95]) for one in samples])
        return truth.cdf(ends[:, 0]) + truth.sf(ends[:, 1])

    assert abs(standard_score(outside(True), 0.1)) < 3 < standard_score(outside(False), 0.1)


@pytest.mark.parametrize(("name", "family"), [("lognormal", stats.lognorm), ("weibull", stats.weibull_min)])
def test_run_outs_are_lower_bounds(name, family):
    lives = alhmc.lognormal(mean=2e6, cov=0.5).rvs(30, random_state=np.random.default_rng(1))
    ran_out, cycles = lives > 2e6, lives.clip(max=2e6)
    shape, _, scale = family.fit(stats.CensoredData.right_censored(cycles / 1e6, ran_out), floc=0)
    Path("t.csv").write_text("cycles,ran out\n" + "".join(f"{a},{b:d}\n" for a, b in zip(cycles, ran_out, strict=True)))
    for fit in (
        alhmc.fitted(cycles, name, censored=ran_out),
        alhmc.fitted(stats.CensoredData.right_censored(cycles, ran_out), name),
        alhmc.fitted("t.csv", name, column="cycles", censored="ran out"),
    ):
        assert fit.ppf([0.05, 0.9]) == pytest.approx(family.ppf([0.05, 0.9], shape, 0, 1e6 * scale), rel=2e-3)
    wider = alhmc.fitted(cycles, name, censored=ran_out, predictive=True)
    assert wider.median() == pytest.approx(fit.median(), rel=0.03)
    assert wider.ppf(special.ndtr(-4)) < 0.95 * fit.ppf(special.ndtr(-4))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"censored": [1, 0]}, "for each of the 6 values"),
        ({"censored": [1, 1, 1, 1, 0, 0]}, "that are not censored"),
        ({"distribution": "genextreme", "predictive": True}, "no predictive form"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        alhmc.fitted(TESTS, **{"distribution": "normal"} | options)
