"""The sections of a study file are checked against each other before the first run."""

import argparse
import warnings
from pathlib import Path

import pytest

from alhmc.cli.main import main
from alhmc.cli.options import rehearsed
from alhmc.cli.study_file import StudyFile

BASE = """
[variables]
R = { distribution = "normal", mean = 5, std = 1 }
S = { distribution = "normal", mean = 2, std = 1 }
w = 1
year = 1
[model]
limit_state = { uls = "w * R - S", sls = "6 - S" }
"""
LIFETIME = '[lifetime]\nperiods = 12\nsurvived = 2\ntime = "year"\nrenewed = ["S"]\n[target]\nbeta = 3\n'
RATE = LIFETIME.replace("time =", 'of = "rate"\ntime =')
DESIGN = '[design]\nvary = "w"\nbetween = [1, 2]\n'
OPTIMUM = '[optimize]\ncost = "w"\nvariables.w = { between = [1, 2] }\n'


def told(sections, base=BASE):
    """Return the warnings that come before the first run."""
    Path("s.toml").write_text(base + sections)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        asked = rehearsed(StudyFile.read(Path("s.toml")), argparse.Namespace(method=None))
    return " ".join([*(str(one.message) for one in caught), *asked.definition.slips])


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ("[target]\nbeta = { usl = 3 }", "unknown mode 'usl'"),
        ("[target]\nbeta = { system = 3 }", "unknown mode 'system'"),
        (DESIGN + "[target]\nbeta = { uls = 3 }", "needs one number"),
        (OPTIMUM + 'beta = 3\nvariables.v = { vary = "w", between = [2, 3] }', "both set 'w'"),
        (OPTIMUM + "beta = 3\nvariables.v = { vary = [], between = [2, 3] }", "sets nothing"),
        ('[sweep]\nvary = "year"\nvalues = [1, 2]', "varies 'year', which neither"),
        ("[cheap]\ncost = 0.1\nvariables = { ww = 4 }", "Did you mean 'w'"),
        ("[cheap]\ncost = 0.1\nvariables = { w = 1 }", "it is the exact model"),
        ('[cheap]\ncost = 0.1\nvariables = ["w"]', "must be a table"),
        ('[given]\nmeasured = [{ what = "R", value = 1e200, std = 1 }]', "no digits as small"),
        ('[method]\nname = "importance-sampling"\ntarget_cov = 1e-9', "billions of runs"),
        ('[given]\nmeasured = [{ what = "R", value = 5, std = 1, year = 20 }]', "is written at = { year = 20 }"),
        ('[given]\nholds = [{ what = "R > 4", at = 20 }]', "at must be a table"),
        ('[given]\nholds = [{ what = "R > 4", at = { yaer = 20 } }]', "Did you mean 'year'"),
        ('[given]\nholds = [{ what = "R > 4", at = { S = 2 } }]', "must name constant inputs"),
        ("[given]\nholds = [{ at = { year = 20 } }]", "an entry of holds is written"),
        (DESIGN + LIFETIME.replace('"year"', '"w"'), "which is the time of"),
        (DESIGN + LIFETIME.replace("time =", 'of = "yearly"\ntime ='), "cumulative.*rate"),
        (DESIGN + "beta = 3\n[method]\nover = 3", "over"),
        (DESIGN + OPTIMUM + LIFETIME, "either"),
    ],
)
def test_a_contradiction_is_refused(sections, cause):
    with pytest.raises(ValueError, match=cause):
        told(sections)


@pytest.mark.parametrize(
    ("sections", "warning"),
    [
        (LIFETIME + 'period = "50 years"', "computes only 10 to come"),
        (LIFETIME + "period = 11", "periods = 13"),
        (LIFETIME + 'period = "annual"', "cannot be read"),
        (LIFETIME + 'period = "6 months"', "counts its periods in 'year'"),
        (DESIGN + LIFETIME + "period = 5", "all 10 to come, so it cannot show that the target is met. Set periods = 7"),
        (OPTIMUM + LIFETIME + 'period = "1 year"', 'Set of = "rate"'),
        (DESIGN + RATE + "period = 10", 'Set of = "cumulative".'),
        (RATE, "of has no effect"),
        (DESIGN + LIFETIME.replace('renewed = ["S"]', ""), "No input is renewed"),
        (DESIGN + "beta = 3\n[target]\nbeta = 4.7", "below the 4.7"),
        (OPTIMUM + "beta = { uls = 3 }\n[target]\nbeta = { uls = 4.7 }", "for the mode 'uls', which is below"),
        ("[target]\nbeta = { uls = 1e-4 }", "its β is 3.72"),
        (DESIGN + "beta = 1e-4", "its β is 3.72"),
        (OPTIMUM + "beta = 1e-4", "its β is 3.72"),
    ],
)
def test_a_target_that_the_study_cannot_show_or_that_looks_like_a_pf_gets_a_warning(sections, warning):
    assert warning in told(sections)


@pytest.mark.parametrize(
    "sections",
    [
        LIFETIME + 'period = "10 years"',
        DESIGN + LIFETIME + 'period = "10 years"',
        DESIGN + LIFETIME + '[cheap]\ncost = 0.1\nlimit_state = "w * R - 1.1 * S"',
        OPTIMUM + RATE + 'period = "1 year"',
        OPTIMUM + 'beta = 3\n[given]\nholds = ["R < 9", { what = "w * R > 4", at = { w = 1 } }]',
        DESIGN + "beta = 4\n[target]\nbeta = 3.8",
        OPTIMUM + "[target]\nbeta = { uls = 3.8, sls = 1.5 }",
        '[sweep]\nvary = "w"\nvalues = [1, 2]\n[target]\nbeta = 3',
    ],
)
def test_sections_that_agree_pass_in_silence(sections):
    assert not told(sections)


def test_an_optimum_takes_a_seed():
    base = BASE.replace("w = 1", 'w = 1\nk = { distribution = "seed" }').replace("6 - S", "6 - S + sin(k)")
    assert not told(OPTIMUM + "beta = 3", base)


def test_check_states_the_dates_and_the_lifetime(capsys):
    evidence = '[given]\nholds = [{ what = "R > 0.1 * year", at = { year = 2 } }]\n'
    Path("s.toml").write_text(BASE + evidence + DESIGN + RATE.replace('renewed = ["S"]', ""))
    assert main(["check", "s.toml"]) == 0
    printed = capsys.readouterr().out
    for fact in ("R > 0.1 * year, at year = 2", "from 1 to 12", "worst single period", "No input is renewed"):
        assert fact in printed


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"normal", mean = 5, std = 1', '"lognormal", mean = 5, cov = 1e300', "'R': its numbers are too large"),
        ('{ uls = "w * R - S", sls = "6 - S" }', '["R - S", ""]', "an empty formula"),
        ("w = 1", f"w = {10**400}", "variables.w holds a whole number that is too large"),
    ],
    ids=["overflow", "empty", "long"],
)
def test_a_value_that_cannot_be_used_is_named(old, new, cause):
    with pytest.raises(ValueError, match=cause):
        told("", BASE.replace(old, new))
