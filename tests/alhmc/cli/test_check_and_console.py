import os
import subprocess
import sys
from pathlib import Path

import pytest

import alhmc
from alhmc.cli.main import main

VARIABLE = '[variables]\n"σ" = { distribution = "normal", mean = 0, std = 1 }\n'


@pytest.fixture
def beam(capsys):
    main(["init"])

    def checked(old="", new="", file="study.toml"):
        Path(file).write_text(Path(file).read_text().replace(old, new))
        capsys.readouterr()
        return main(["check", "study.toml"]), "".join(capsys.readouterr())

    return checked


def test_check_shows_the_deck_the_matches_the_margins_and_the_time(beam):
    status, shown = beam()
    assert status == 0
    for part in (">    4  length   2.000", "line 1: tip deflection 0.01", "g = 0.01", "likely to take 24 to 80 runs"):
        assert part in shown
    assert not Path("study-work/journal.jsonl").exists()


@pytest.mark.parametrize(
    ("old", "new", "status", "said"),
    [
        ("tip deflection", "top deflection", 1, "deflection: NOT FOUND"),
        ("deflection > 0", "deflection > 1", 1, "check failed"),
        ("0.025 - deflection", "deflection - 0.025", 0, "fails at the medians"),
        ("length = 2.0", "length = 2.0\nwind = 3", 0, "wind = 3  (NOT USED)"),
        ("max_calls = 100", "max_calls = 5", 2, "smaller than the initial design"),
    ],
)
def test_check_finds_the_usual_mistakes(beam, old, new, status, said):
    found, shown = beam(old, new)
    assert (found, said in shown) == (status, True)


def test_check_takes_a_formula_too(capsys):
    Path("s.toml").write_text(VARIABLE + '[model]\nlimit_state = { a = "3 - σ" }', encoding="utf-8")
    assert main(["check", "s.toml", "--method", "subset-simulation"]) == 0
    assert "a = 3" in capsys.readouterr().out


def in_a_western_console(*arguments):
    command, environment = [sys.executable, "-m", "alhmc", *arguments], os.environ | {"PYTHONIOENCODING": "cp1252"}
    return subprocess.run([*command, "--no-tracking"], env=environment, capture_output=True, check=True)


@pytest.mark.slow
def test_standard_output_carries_results_alone_in_any_encoding():
    Path("noisy.py").write_text("import os\ndef g(**x):\n    os.write(1, b'chatter')\n    return 1 - sum(x.values())")
    method = '[method]\nname = "monte-carlo"\nsamples = 200\nseed = 1'
    Path("s.toml").write_text(f'name = "σ"\n{VARIABLE}[model]\nfunction = "noisy:g"\n{method}', encoding="utf-8")
    done = in_a_western_console("run", "s.toml", "--json", "--workers", "1")
    assert (alhmc.Result.from_json(done.stdout).calls, b"chatter" in done.stderr) == (200, True)
    assert in_a_western_console("run", "s.toml").stdout.startswith(b"\\u03c3: monte carlo")
    Path("t.toml").write_text(VARIABLE, encoding="utf-8")
    assert in_a_western_console("ask", "t.toml").stdout.decode().startswith("σ,g\n")
