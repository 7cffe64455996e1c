import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from surrogates import GaussianProcess
from surrogates.values.bend import bent, unbent
from surrogates.values.rounding import rounding
from surrogates.values.saturation import with_exact_ties
from surrogates.values.warping import Warp

RNG = np.random.default_rng(0)
X, NEW = 2 * RNG.standard_normal((60, 2)), 1.5 * RNG.standard_normal((2000, 2))


def wavy(x):
    return 1.5 - x[:, 0] + np.abs(np.sin(x[:, 1]))


@pytest.mark.parametrize(
    "shape",
    [
        lambda g: g,
        lambda g: 1e-200 * g,
        lambda g: 1e200 * g,
        lambda g: np.expm1(4 * g),
        lambda g: g.clip(-0.5, 0.5),
        lambda g: np.where(g > 0, 1.0, 0.0),
        lambda g: np.where(g > 0, g, -np.inf),
        lambda g: np.ceil(4 * g),
    ],
    ids=["plain", "tiny", "huge", "exponential", "plateau", "pass-fail", "infinite", "steps"],
)
def test_it_learns_the_sign_and_knows_where_it_does_not(shape):
    def g(x):
        return 1.5 - x[:, 0] + 0.2 * x[:, 1] ** 2

    mean, std = GaussianProcess().fit(X, shape(g(X))).predict(NEW)
    wrong = (mean > 0) != (g(NEW) > 0)
    assert wrong.mean() < 0.04
    assert (wrong & (np.abs(mean) > 3 * std)).mean() < 0.01
    assert (np.abs(mean) > 2 * std).mean() > 0.75


def test_repeated_and_contradicting_points_are_survived():
    x = np.vstack([X[:20], X[:20], X[:5] + 1e-13])
    mean, std = GaussianProcess().fit(x, np.r_[wavy(x[:40]), wavy(X[:5]) + 0.01]).predict(NEW)
    assert np.isfinite(std).all()
    assert np.mean((mean > 0) == (wavy(NEW) > 0)) > 0.9


@pytest.mark.slow
def test_many_columns_are_fitted_at_once():
    slopes = RNG.standard_normal((2, 300)) * np.logspace(-6, 6, 300)
    process = GaussianProcess().fit(X[:10], X[:10] @ slopes)
    assert process.predict(NEW)[0] == pytest.approx(process.warp(NEW @ slopes), abs=1e-2)


@given(st.floats(-6, 6), st.floats(-5, 5), st.floats(1e-6, 1e12))
def test_the_warp_keeps_sign_and_order(log_knee, lean, size):
    warped = Warp(log_knee, lean).forward(size * torch.tensor([-2.0, -1, 0, 1, 2], dtype=torch.float64))[0]
    assert (warped.diff() > 0).all()
    assert abs(warped[2]) < 1e-12


@given(st.integers(0, 4), st.integers(0, 10_000))
def test_printed_digits_are_recognised(decimals, seed):
    values = np.random.default_rng(seed).normal(0, 30 * 10.0**-decimals, 40)
    assert rounding(values.round(decimals)) == pytest.approx((10.0**-decimals, 0.5 * 10.0**-decimals))
    assert rounding(values) == (0, 0)


@given(st.floats(-0.9, 0.9), st.floats(-1, 1))
def test_a_bend_keeps_the_sign_and_is_undone(bend, y):
    values = bent(np.array([y, np.inf]), bend)
    assert values[0] * y >= 0
    assert values[1] == np.inf
    assert unbent(values[:1], bend) == pytest.approx([y], abs=1e-12)


def test_each_column_gets_the_bend_that_makes_it_a_plane():
    def columns(x):
        return np.c_[3 - np.exp(0.4 * x.sum(axis=1)), np.exp(0.3 * x[:, 0] - 0.2 * x[:, 1]) - 0.5, 2 - x[:, 0]]

    process = GaussianProcess().fit(X[:12], columns(X[:12]))
    assert np.abs(process.predict(NEW)[0] - process.warp(columns(NEW))).mean() < 0.01


@given(st.integers(0, 1000), st.integers(-100, 100))
def test_ties_at_an_end_are_made_exact_and_nothing_else_changes(seed, exponent):
    rng = np.random.default_rng(seed)
    exact = 10.0**exponent * rng.standard_normal((60, 3)).clip([-0.5, -9, -9], [0.5, 0.5, 9])
    exact[:2] = [[np.nan], [-np.inf]]
    rounded = exact * (1 + 1e-15 * rng.integers(-3, 4, exact.shape))
    tied, is_cut_off = with_exact_ties(rounded), np.abs(exact) == 0.5 * 10.0**exponent
    np.testing.assert_array_equal(tied[~is_cut_off], rounded[~is_cut_off])
    np.testing.assert_allclose(tied, exact, rtol=1e-14)
    assert [len(np.unique(column[rows])) for column, rows in zip(tied.T, is_cut_off.T, strict=True)] == [2, 1, 0]


@pytest.mark.parametrize("method", ["predict", "correlation", "warp"])
def test_a_process_must_be_fitted_first(method):
    with pytest.raises(RuntimeError, match="has not been fitted"):
        getattr(GaussianProcess(), method)(X)


def test_points_must_be_finite_and_have_the_columns_of_the_fit():
    process = GaussianProcess().fit(X[:8], wavy(X[:8]))
    for points in (X[:, :1], X[0], np.ones((4, 3))):
        with pytest.raises(ValueError, match=r"must have shape \(n, 2\)"):
            process.predict(points)
    for call in (process.predict, process.correlation, lambda x: process.fit(x, [1, 2])):
        with pytest.raises(ValueError, match=r"x\[1, 0\] is nan"):
            call([[0, 0], [np.nan, 1]])
