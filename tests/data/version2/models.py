"""The models behind the workdirs in this folder, which commit dc35d2a wrote. Do not edit: they know its code."""

from pathlib import Path

import alhmc

RUN = []
INPUTS = {"load": alhmc.normal(mean=10, std=2), "limit": alhmc.normal(mean=9, std=0.9)}


def bars(load):
    RUN.append(float(load))
    return {"force": [0.6 * load, 0.4 * load]}


def problem(limit=9.0, limit_state="limit - force", **options):
    return alhmc.Problem(INPUTS | {"limit": alhmc.normal(mean=limit, std=0.9)}, limit_state, model=bars, **options)


def command(last):
    outputs = {"force": {"column": "force", "match": "max"}}
    solver = alhmc.Command([Path("solver.sh").resolve(), "{{load}}", last], outputs=outputs, limit_state="limit - force")
    return alhmc.Problem(INPUTS, solver)


PAIRS = {"first": "limit - force", "second": "limit + 1 - force"}
#: Folder: the study, and the number of runs after which its journal was cut, as a kill leaves it.
STUDIES = {
    "learning": (lambda **more: alhmc.active_learning(problem(), **more), 14),
    "subset": (lambda **more: alhmc.subset_simulation(problem(), samples=60, **more), 80),
    "monte_carlo": (lambda **more: alhmc.monte_carlo(problem(), samples=100, **more), 60),
    "sweep": (lambda **more: alhmc.sweep(problem, [9.0, 10.0], **more), 15),
    "design": (lambda **more: alhmc.design(problem, beta=2.5, between=(8, 12), **more), 15),
    "finished_sweep": (lambda **more: alhmc.sweep(problem, [9.0, 10.0], **more), None),
    "finished_design": (lambda **more: alhmc.design(problem, beta=2.5, between=(8, 12), **more), None),
    "finished_learning": (lambda **more: alhmc.active_learning(problem(), **more), None),
    "finished_parallel": (lambda **more: alhmc.active_learning(problem(6.5, PAIRS, system="parallel"), **more), None),
}


def solve(name):
    return STUDIES[name][0](workdir=name, seed=1)
