"""Tables 1 to 7 and 9 of Wang, Broccardo and Song (2019); their Table 5 is Table 1 of the shorter paper."""

import copy
import functools
from collections.abc import Iterator

import alhmc
from experiments.harness import Bench, Row, Summary, problem_named

_KERNELS = {
    "RS": alhmc.RSHMC(),
    "CW": alhmc.CWMH(),
    "Newton": alhmc.BBHMC(hit="newton"),
    "secant": alhmc.BBHMC(hit="secant"),
    "closed form": alhmc.BBHMC(hit="linear"),
}
# For each kernel in that order, the paper's c.o.v. and calls. None: not run. (): run, but not in the paper.
Printed = dict[str, list[tuple[float, int] | tuple[()] | None]]
_TABLES: dict[str, Printed] = {
    "Tables 1 and 2: probability levels": {
        "linear-d100-b2": [(0.14, 1900), (0.14, 1900), (0.12, 3427), (0.12, 4250), (0.12, 1900)],
        "linear-d100-b3": [(0.25, 2908), (0.27, 2944), (0.19, 7033), (0.18, 8930), (0.17, 2836)],
        "linear-d100-b4": [(0.35, 4600), (0.40, 4600), (0.25, 16309), (0.24, 20164), (0.21, 4600)],
        "linear-d100-b5": [(0.43, 6403), (0.62, 6418), (0.29, 25414), (0.30, 32352), (0.28, 6400)],
        "linear-d100-b6": [(0.52, 8668), (0.68, 8754), (0.37, 37266), (0.39, 47753), (0.35, 8731)],
    },
    "Table 3: dimension": {
        "linear-d10-b4": [(0.32, 4600), (0.39, 4600), (0.23, 16557), (0.20, 20242)],
        "linear-d500-b4": [(0.34, 4600), (0.39, 4600), (0.22, 16416), (0.23, 20156)],
        "linear-d1000-b4": [(0.33, 4600), (0.39, 4600), (0.24, 16340), (0.20, 20215)],
    },
    "Table 4: curvature": {
        "curved-d100-k0.2": [(0.32, 4547), (0.37, 4517), (0.23, 15089), (0.22, 20012)],
        "curved-d100-k0.6": [(0.26, 2906), (0.28, 2933), (0.17, 7132), (0.19, 9232)],
        "curved-d100-k1": [(0.19, 2566), (0.21, 2550), (0.14, 6425), (0.16, 8030)],
        "curved-d100-k-1": [(0.38, 4825), (0.42, 4850), (0.27, 16066), (0.26, 21314)],
        "curved-d100-k-5": [(0.48, 5384), (0.56, 5325), (0.29, 19384), (0.33, 27449)],
        "curved-d100-k-10": [(0.56, 5441), (0.81, 5433), (0.31, 19747), (0.38, 28061)],
    },
    "Table 5: first passage": {
        "oscillator-0.020": [(0.21, 2773), (0.21, 2782), None, (0.15, 10211)],
        "oscillator-0.025": [(0.32, 4492), (0.35, 4483), None, (0.25, 18551)],
        "oscillator-0.030": [(0.42, 6400), (0.58, 6400), None, (0.32, 29653)],
    },
    "Table 6: banana-shaped density": {
        "ellipse-banana-r6": [(0.15, 1900), (0.19, 1900), (0.12, 3244), (0.13, 4218)],
        "ellipse-banana-r8": [(0.22, 2769), (0.40, 2750), (0.20, 5185), (0.21, 5269)],
        "ellipse-banana-r10": [(0.29, 2843), (0.75, 5675), (0.26, 5309), (0.26, 7250)],
        "ellipse-banana-r12": [(0.37, 3691), None, (0.35, 7903), (0.36, 10406)],
        "ellipse-banana-r14": [(0.46, 4024), None, (0.41, 8793), (0.43, 11271)],
    },
    "Table 9 (our variant of its frame), and three narrow domains": {
        "frame3": [(0.33, 3700), (0.41, 3700)],
        "convex": [()],
        "parabolic": [()],
        "quartic": [()],
    },
}
_THINNING = {1: 0.71, 3: 0.54, 5: 0.44, 10: 0.47}
_SEEDS = 200


def run(bench: Bench) -> None:
    for title, printed in _TABLES.items():
        bench.table(title, functools.partial(_rows, bench, printed))
    bench.table("Table 7: thinning of a first level from HMC chains", lambda: _thinning(bench))


def _rows(bench: Bench, printed: Printed) -> Iterator[Row]:
    for name in bench.some(printed):
        for (label, kernel), paper in zip(_KERNELS.items(), printed[name], strict=False):
            if paper is not None:
                summary = bench.repeat("subset_simulation", name, _SEEDS, kernel=kernel)
                theirs = f"{paper[0]:.2f} at {paper[1]:,}" if paper else ""
                yield {"problem": name, "kernel": label, **_ours(summary), "paper": theirs}


def _thinning(bench: Bench) -> Iterator[Row]:
    for lag in bench.some(_THINNING):
        summary = bench.repeat("subset_simulation", _without_sampler, _SEEDS, thinning=lag)
        yield {"problem": "ellipse-banana-r14", "thinning": lag, **_ours(summary), "paper": f"{_THINNING[lag]:.2f}"}


def _ours(summary: Summary) -> Row:
    columns = summary.columns("mean / reference", "covered", "calls", "c.o.v.")
    columns["mean / reference"] += "" if summary.is_unbiased(0.03) else " (biased)"
    return columns


def _without_sampler() -> alhmc.Problem:
    problem = copy.copy(problem_named("ellipse-banana-r14"))
    assert isinstance(problem.inputs, alhmc.JointDensity)
    problem.inputs = alhmc.JointDensity(problem.inputs.log_prob, 2)
    return problem
