from pathlib import Path

import numpy as np
import pytest

import alhmc
from alhmc.inputs.fits.missing import missing_value_codes
from alhmc.records.tables import read_runs
from experiments.drawn.files import plain_data

SPEEDS = [24.1, 19.8, 27.3, 22.0, 31.6, 21.4, 25.5, 23.2]


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("code", [99, 99.9, 999.9, -999, -99.99, 9999, -9999, 99999, 8888, -32768, 1e20, 9.96921e36])
def test_a_code_far_from_the_values_is_named(code, kind):
    values = np.array([*SPEEDS, code, code], dtype=kind).astype(float)
    assert "(2 of the 10 values), far from all other values (19.8 to 31.6)" in missing_value_codes(
        values, values < -1e9
    )


def test_one_code_does_not_hide_another():
    values = np.array([*SPEEDS, 99.9, 9999])
    assert "99.9 (1 of the 10 values), 9999 (1 of" in missing_value_codes(values, values < 0)


def test_nines_among_the_values_and_run_outs_are_no_codes():
    values = np.array([97.2, 99.9, 101.4, 99.0, 103.8, 9999.0])
    assert missing_value_codes(values, values > 1000) is None


def test_a_code_that_repeats_need_not_lie_so_far_off():
    rain = np.array([12.5, 240.1, 610.4, 88.0, 35.2, 999.9, 999.9])
    assert "999.9 (2 of the 7 values)" in missing_value_codes(rain, rain < 0)


def test_a_code_among_the_results_of_runs_is_named():
    Path("runs.csv").write_text("a,g\n1,2.5\n2,-999\n3,0.4\n4,-0.7\n5,failed\n")
    (note,) = read_runs(Path("runs.csv"), ("a",), {}, None).notes
    assert note.startswith("Column 'g' of runs.csv holds -999 (1 of the 4 values)")
    Path("runs.csv").write_text("a,g\n1,52.5\n2,-1\n3,50.4\n4,51.7\n")
    assert not read_runs(Path("runs.csv"), ("a",), {}, None).notes


def test_valid_values_are_rarely_suspected():
    assert sum(map(plain_data.is_suspected, range(500))) <= 2


def test_the_warning_reaches_the_result():
    with pytest.warns(UserWarning, match="code for a missing measurement"):
        speed = alhmc.fitted([*SPEEDS, 999.9], "gumbel")
    result = alhmc.monte_carlo(
        alhmc.Problem({"v": speed}, lambda x: 60 - x[:, 0], vectorized=True), samples=500, seed=1
    )
    assert any(text.startswith("v: The data hold 999.9") for text in result.warnings)
    assert "The data hold 999.9" in result.report()


@pytest.mark.parametrize("code", [-9, -9.9, -99])
def test_negative_nines_among_positive_values_are_named_however_near(code):
    values = np.array([13.2, 36.0, *SPEEDS, code])
    assert f"{code} (1 of the 11 values)" in missing_value_codes(values, values > 99)
    assert missing_value_codes(np.array([-4.5, 13.2, 36.0, -9, 2.5]), np.zeros(5, dtype=bool)) is None
