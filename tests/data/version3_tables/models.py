"""Studies of solvers' listings, as release 9060372 stored them. It misread the kinds "cases" and "complex".

To save room, only two of the finished ones keep their result.json.
"""

from pathlib import Path

import alhmc

INPUTS = {"load": alhmc.normal(mean=10, std=2), "limit": alhmc.normal(mean=9, std=0.9)}
#: Folder: the kind of listing, and the number of runs after which its journal was cut, as a kill leaves it.
STUDIES = {
    **{kind: (kind, 6) for kind in ("cases", "complex", "pages")},
    **{f"finished_{kind}": (kind, None) for kind in ("cases", "complex", "pages", "plain")},
}


def problem(kind, limit_state="limit - force"):
    force = {"column": "FORCE", "match": "last"} | ({} if kind == "complex" else {"after": "RESULTS"})
    force |= {"block": "first"} if kind == "cases" else {}
    arguments = [Path("solver.sh").resolve(), "{{load}}", kind]
    return alhmc.Problem(INPUTS, alhmc.Command(arguments, outputs={"force": force}, limit_state=limit_state))


def solve(name, **more):
    return alhmc.active_learning(problem(STUDIES[name][0]), workdir=name, seed=1, **more)
