"""The models behind the interrupted workdirs in this folder. Format 1 knows a function by its text: do not edit."""

import alhmc

RUN, STOP_AFTER = [], [None]


def plane(x):
    if len(RUN) == STOP_AFTER[0]:
        raise KeyboardInterrupt
    RUN.append(x.tolist())
    return 2 - (x[0] + x[1]) / 2**0.5


def collapsing(x):
    g = plane(x)
    if g < -0.2:
        raise alhmc.ModelError("no convergence")
    return g


def slope(x):
    return [-(0.5**0.5), -(0.5**0.5)]


EARLIER = [[0.0, 0.0], [1.0, -1.0], [2.0, 2.0]], [2.0, 2.0, 2 - 8**0.5]
#: Folder: method, limit state, options, and the number of runs after which it was interrupted.
STUDIES = {
    "learning": ("active_learning", plane, {"initial": EARLIER}, 13),
    "collapse": ("active_learning", collapsing, {"on_error": "fail"}, 15),
    "verifying": ("active_learning", plane, {"verify": 20}, 30),
    "subset": ("subset_simulation", collapsing, {"samples": 60, "on_error": "fail"}, 90),
    "astpa": ("astpa", plane, {"max_calls": 300}, 120),
    "monte_carlo": ("monte_carlo", collapsing, {"samples": 150}, 100),
}


def solve(name, workdir):
    method, limit_state, options, _ = STUDIES[name]
    problem = alhmc.Problem(alhmc.Inputs.standard_normal(2), limit_state, gradient=slope)
    return getattr(alhmc, method)(problem, workdir=workdir, seed=1, **options)
