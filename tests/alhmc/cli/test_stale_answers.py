"""No command gives a stored answer to a question that has changed, wherever the study was interrupted."""

import json
import sys
from pathlib import Path

import pytest

from alhmc.cli.main import main
from alhmc.records.journal import Journal

# The margin R - S has a β of 3 / sqrt(2) = 2.12, so each study below meets its target until it is edited.
BASE = """
[variables]
R = { distribution = "normal", mean = 5, std = 1 }
S = { distribution = "normal", mean = 2, std = 1 }
c = 1
[target]
beta = 1.5
[method]
seed = 1
tracking = false
"""
SAMPLED = BASE + 'name = "monte-carlo"\nsamples = 2000\n'
BY_HAND = BASE + "batch_size = 6\ntolerance = 0.3\n"
YEARLY = BY_HAND.replace("c = 1", "c = 1\nt = 1")
FORMULAS = '[model]\nlimit_state = { a = "c * R - S", b = "3 - S" }\nsystem = [["a"]]\n'
LISTED = '[model]\nlimit_state = ["c * R - S", "3 - S"]\nresponses = ["a", "b"]\nsystem = [["a"]]\n'
MODES = '[model]\nfunction = "stale_model:modes"\nvectorized = true\nsystem = [["a"]]\n'
FUNCTION = '[model]\nfunction = "stale_model:solver"\nvectorized = true\nlimit_state = "c * R - u"\n'
DECK = (
    '[model]\ncommand = ["not-installed", "deck"]\ntemplates = { deck = "deck" }\nfiles = ["mesh", "elsewhere"]\n'
    'outputs = { u = "(.+)" }\nlimit_state = "c * R - u"\n'
)
FILES = {
    "stale_model.py": (
        "print('Loading.')\n"
        "def solver(S):\n    return {'u': 1.0 * S}\n"
        "def modes(R, S, c):\n    return {'a': c * R - S, 'b': 3 - S}\n"
    ),
    "deck": "load {{S}}\narea 1\n",
    "mesh": "fine\n",
    "old.csv": "R,S,u\n5,2,2\n4,3,3\n",
}
SWEEP = '[sweep]\nvary = "c"\nvalues = [1, 1.1]\n'
DESIGN = '[design]\nvary = "c"\nbeta = 2\nbetween = [0.6, 2]\n'
# The evidence is of the third period, which brings a large load. Two periods and three then have the same inputs.
DATED = (
    FUNCTION.replace("- u", "- u - 3 * (t == 3)")
    + '[given]\nholds = [{ what = "R > t", at = { t = 3 } }]\n[lifetime]\nperiods = 2\ntime = "t"\nrenewed = ["S"]\n'
)
SWAPPED = ('a = "c * R - S", b =', 'b = "c * R - S", a =')
IN_FILE, IN_CODE = "s.toml", "stale_model.py"
#: Each study; the command that continues it; the file to edit with its old and new text; and the verdict at the end.
ROUTES = {
    "system": (SAMPLED + FORMULAS, "run", IN_FILE, '[["a"]]', '"series"', False),
    "limit state of a sampler": (SAMPLED + FUNCTION, "run", IN_FILE, "c * R - u", "R * c - u", True),
    "names of formulas": (SAMPLED + FORMULAS, "run", IN_FILE, *SWAPPED, False),
    "names of formulas, vouched for": (SAMPLED + FORMULAS, "run --trust-stored", IN_FILE, *SWAPPED, False),
    "names of formulas, learnt": (BASE + FORMULAS, "run", IN_FILE, *SWAPPED, False),
    "responses": (SAMPLED + LISTED, "run", IN_FILE, '"a", "b"', '"b", "a"', False),
    "names in a function": (SAMPLED + MODES, "run", IN_CODE, "'a': c * R - S, 'b'", "'b': c * R - S, 'a'", None),
    "input": (BY_HAND + FUNCTION, "run", IN_FILE, "mean = 5", "mean = 3.5", False),
    "beta of a design": (BY_HAND + FUNCTION + DESIGN, "run", IN_FILE, "beta = 2\n", "beta = 1\n", False),
    "periods": (YEARLY + DATED, "run", IN_FILE, "periods = 2", "periods = 3", False),
    "function, then by hand": (BY_HAND + FUNCTION, "run, ask", IN_CODE, "1.0 * S", "2.0 * S", None),
    "function that cannot be loaded": (BY_HAND + FUNCTION, "run, ask", IN_CODE, "print", "no_licence", None),
    "function by hand": (BY_HAND + FUNCTION, "ask", IN_CODE, "1.0 * S", "2.0 * S", None),
    "limit state removed": (BY_HAND + DECK, "ask", IN_FILE, 'limit_state = "c * R - u"', "", None),
    "template": (BY_HAND + DECK, "ask", "deck", "area 1", "area 0.5", None),
    "template of a sweep": (BY_HAND + DECK + SWEEP, "ask", "deck", "area 1", "area 0.5", None),
    "mesh": (BY_HAND + DECK, "ask", "mesh", "fine", "coarse", None),
    "program": (BY_HAND + DECK, "ask", IN_FILE, "not-installed", "nor-this", None),
    "output": (BY_HAND + DECK, "ask", IN_FILE, "(.+)", "(.)", None),
    "earlier run": (BY_HAND + 'initial = "old.csv"\n' + DECK, "ask", "old.csv", "4,3,3", "4,3,3.01", True),
}


@pytest.fixture
def cli(capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def cli(command, *arguments):
        sys.modules.pop("stale_model", None)  # as in a new process
        return main([*command.split(), *(arguments or ["s.toml"])]), *capsys.readouterr()

    yield cli
    sys.modules.pop("stale_model", None)


def status(cli):
    code, printed, errors = cli("status --json")
    assert code == 0, errors
    return json.loads(printed.splitlines()[-1])


def finish(cli, command):
    """Bring the study to its end, and return what the last command said."""
    while True:
        code, printed, errors = cli(command)
        assert code != 2, errors
        if not command.startswith("ask") or "is finished" in errors:
            return printed + errors
        header, *rows = printed.splitlines()
        assert header.startswith("R,S,c,")
        told = [row + row.split(",")[1] for row in rows]
        Path("told.csv").write_text("\n".join(["R,S,c,u", *told]))
        assert cli("tell", "s.toml", "told.csv")[0] != 2


def kill_at(monkeypatch, moment):
    """Interrupt a study just after it has written this many notes, or else just before it notes its end."""
    write, kinds = Journal.note, []

    def note(journal, kind, **fields):
        if kind != "end":
            write(journal, kind, **fields)
        kinds.append(kind)
        if len(kinds) == moment or kind == "end":
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "note", note)
    return kinds


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_never_leaves_the_old_verdict(route, cli, monkeypatch):
    text, commands, file, old, new, verdict = ROUTES[route]
    first, command = commands.split(", ")[0], commands.split(", ")[-1]
    for name, content in (FILES | {"s.toml": text}).items():
        Path(name).write_text(content)
    assert ": MET" in finish(cli, first)
    assert ": MET" in finish(cli, command)
    before, stored = status(cli), Path("s-work/result.json")
    old_answer = stored.read_text()
    assert (before["meets"], before["earlier_answers"]) == (True, [])

    assert Path(file).read_text().count(old) == 1
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert status(cli)["meets"] is None
    for moment in (1, 2, 3):
        with monkeypatch.context() as patch:
            kinds = kill_at(patch, moment)
            cli(command)
        assert kinds
        assert status(cli)["meets"] in (None, verdict), kinds
        assert status(cli)["meets"] is None or stored.read_text() != old_answer

    assert {True: ": MET", False: ": NOT MET", None: ": UNDECIDED"}[verdict] in finish(cli, command)
    after = status(cli)
    assert after["meets"] is verdict
    if file == IN_FILE and verdict is not None:
        assert Path(after["earlier_answers"][0]["file"]).read_text() == old_answer != stored.read_text()
    if verdict is None:  # the user vouches for the runs
        assert (": NOT MET" if route == "names in a function" else ": MET") in finish(cli, f"{command} --trust-stored")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_edited_template_casts_doubt_on_imported_runs_too(cli):
    for name, content in (FILES | {"s.toml": BY_HAND + 'initial = "old.csv"\n' + DECK}).items():
        Path(name).write_text(content)
    cli("ask")
    Path("deck").write_text("load {{S}}\narea 0.5\n")
    assert ": UNDECIDED" in finish(cli, "ask")
