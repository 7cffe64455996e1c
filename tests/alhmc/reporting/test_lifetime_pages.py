"""What a result over a lifetime says about its time, its runs and its design points."""

import pytest

import alhmc
from alhmc.reporting import tables

INPUTS = {"R": alhmc.normal(mean=6, std=1), "S": alhmc.normal(mean=2, std=1)}
QUICK = {"seed": 1, "tolerance": 0.4, "batch_size": 4}


def capacity(R, size):
    return {"cap": R * size}


@pytest.mark.slow
def test_the_page_of_a_design_shows_what_the_model_was_given_and_no_design_point():
    def make(size):
        given = [alhmc.measured("cap", 6, std=1, at={"size": 1})]
        return alhmc.Problem(INPUTS | {"size": size, "year": 1}, "cap - S", model=capacity, given=given)

    life = alhmc.Lifetime(periods=2, time="year", renewed=["S"])
    found = alhmc.design(make, beta=2.5, between=(0.7, 1.3), over=life, **QUICK)
    x = found.design[0]
    assert (x[:, 2] != x[:, -1]).any()
    header, *rows = tables.runs(found.result, found, ["size"])
    assert [title.strip() for title in header].count("size") == 1
    for row in (dict(zip(header, row, strict=True)) for row in rows):
        assert float(row["R"]) * float(row["size"]) == pytest.approx(float(row["cap"]), rel=2e-3)
    assert found.result.modes
    assert "Design point of" not in found.report()


@pytest.mark.slow
def test_the_label_of_a_plot_does_not_change_the_unit_of_the_periods():
    problem = alhmc.Problem(INPUTS | {"month": 1, "c": 2}, lambda R, S, month, c: R - S - 0.01 * month * c, named=True)
    life = alhmc.lifetime(problem, periods=2, time="month", renewed=["S"], parameter="years", **QUICK)
    for result in (life, alhmc.LifetimeResult.from_json(life.to_json())):
        assert [result.meets(1, period=period) for period in ("2 months", "2 years")] == [True, None]


@pytest.mark.parametrize(("year", "at"), [(1, {"year": 2015}), (2015, None)])
def test_evidence_of_a_calendar_year_gets_a_warning(year, at):
    def unreached(R):
        raise KeyboardInterrupt

    given = [alhmc.observed("R - 0.001 * year > 1", at=at)]
    problem = alhmc.Problem(INPUTS | {"year": year}, "cap - S", model=unreached, given=given)
    with pytest.warns(UserWarning, match="year = 2015, which is outside the 30"), pytest.raises(KeyboardInterrupt):
        alhmc.lifetime(problem, periods=30, time="year", renewed=["S"], seed=1)
