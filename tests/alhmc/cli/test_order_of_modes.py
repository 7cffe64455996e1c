"""Margins are stored by their place, so every table and every model must be matched to that order by name."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

from alhmc.cli.main import main
from alhmc.run_table import order_of_modes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BASE = """
[variables]
x = { distribution = "normal", mean = 0, std = 1 }
[method]
seed = 1
tracking = false
batch_size = 2
[model]
system = [["a"], ["b", "c"]]
"""
TABLE = 'limit_state = { a = "1 - u", b = "2 - u", c = "3 - u" }\n'
MARGINS = {"a": 1, "b": 2, "c": 3}
FUNCTION = """
calls = []
def f(x):
    calls.append(x)
    if len(calls) > 1:
        raise KeyboardInterrupt
    return {"a": 1 - x, "b": 2 - x, "c": 3 - x}
"""


@pytest.fixture
def cli(capsys):
    return lambda command, *more: (main([command, "s.toml", *more]), *capsys.readouterr())


def tell(cli, titles, x=0.5):
    """Tell one run, with the right result under each title."""
    results = {"status": "ok", "u": x} | {prefix + name: g - x for name, g in MARGINS.items() for prefix in ("", "g_")}
    Path("told.csv").write_text(f"x,{','.join(titles)}\n{x:.6f},{','.join(str(results.get(t, 1)) for t in titles)}\n")
    return cli("tell", "told.csv")


def stored():
    """Return each run's margins at x = 0, in the order of the journal."""
    lines = map(json.loads, Path("s-work/journal.jsonl").read_text().splitlines())
    return [np.round(np.add(line["g"], line["x"]), 9).tolist() for line in lines if "g" in line and "run" in line]


@pytest.mark.parametrize(
    ("model", "order"),
    [
        ('responses = ["b", "a", "c"]', [2, 1, 3]),
        (TABLE + 'outputs = ["u"]\nresponses = ["b", "a", "c"]', [1, 2, 3]),
        (TABLE.replace("- u", "- x") + 'responses = ["c", "b", "a"]', [1, 2, 3]),
    ],
)
def test_columns_are_matched_by_name(cli, model, order):
    Path("s.toml").write_text(BASE + model)
    for x, titles in enumerate((["a", "b", "c"], ["g_c", "g_a", "g_b", "status"])):
        code, _, errors = tell(cli, titles, x)
        assert code == 0, errors
    assert stored() == [order, order]
    code, _, errors = tell(cli, ["g_c", "g_d", "g_e", "status"], 2)
    assert (code, "but the modes are" in errors) == (2, True)


def test_the_outputs_that_are_asked_for_can_be_told_beside_responses(cli):
    Path("s.toml").write_text(BASE + TABLE + 'outputs = ["u"]\nresponses = ["a", "b", "c"]')
    assert next(csv.reader(io.StringIO(cli("ask")[1]))) == ["x", "u"]
    assert tell(cli, ["u"])[0] == 0
    assert stored() == [[1, 2, 3]]


def test_the_first_table_names_the_modes_for_later_ones(cli):
    Path("s.toml").write_text(BASE.replace('system = [["a"], ["b", "c"]]', ""))
    assert tell(cli, ["g_b", "g_a", "status"], 0)[0] == tell(cli, ["g_a", "g_b", "status"], 1)[0] == 0
    assert stored() == [[2, 1], [2, 1]]
    assert "were taken in this order" in tell(cli, ["g_p", "g_q", "status"], 2)[2]


def test_a_function_and_responses_in_another_order(cli, request):
    Path(f"{request.node.name}.py").write_text(FUNCTION)
    Path("s.toml").write_text(BASE + f'function = "{request.node.name}:f"\nresponses = ["b", "a", "c"]')
    cli("run")
    code, _, errors = tell(cli, ["a", "b", "c"])
    assert (code, stored()) == (2, [[1, 2, 3]])
    assert "stored as ['a', 'b', 'c'], but responses is ['b', 'a', 'c']" in errors


def test_a_run_after_told_margins_of_another_order_is_kept_and_ends_the_study(cli):
    Path("reordered.py").write_text(FUNCTION)
    Path("s.toml").write_text(BASE + 'function = "reordered:f"\nresponses = ["b", "a", "c"]')
    assert tell(cli, ["a", "b", "c"])[0] == 0
    code, _, errors = cli("run")
    assert (code, stored()) == (2, [[2, 1, 3], [2, 1, 3]])
    assert "earlier margins are stored as ('b', 'a', 'c')" in errors


@pytest.mark.parametrize("seed", range(20))
def test_any_order_and_letter_case_of_arrays_and_modes_is_undone(seed):
    rng = np.random.default_rng(seed)
    titles = ["Sag", *(f"drift[{index}]" for index in range(rng.integers(1, 13))), "m"]
    shuffled = [title.upper() if seed % 2 else title for title in rng.permutation(titles).tolist()]
    for modes in (titles, ["Sag", "drift", "m"]):
        assert [shuffled[place].lower() for place in order_of_modes(shuffled, modes)] == list(map(str.lower, titles))
