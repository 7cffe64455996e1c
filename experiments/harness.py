"""Repeats studies over seeds, and turns what they gave into tables."""

import functools
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import loky
import numpy as np

import alhmc
from alhmc.tracking.store import find_destination, import_mlflow, open_client, open_run
from experiments.problems.hard import COLLAPSING, HARD, UNUSUAL, hard_problem, noisy

Row = dict[str, Any]
Item = TypeVar("Item")


class Outcome(NamedTuple):
    ratio: float
    calls: int
    covered: bool
    converged: bool
    cpu: float

    @classmethod
    def of(cls, result: alhmc.Result, reference: float, cpu: float) -> "Outcome":
        low, high = result.interval
        return cls(result.pf / reference, result.calls, low <= reference <= high, result.converged, cpu)


class Summary:
    def __init__(self, outcomes: Iterable[Outcome]) -> None:
        self.outcomes = list(outcomes)
        self.ratios, calls, covered, converged, cpu = np.array(self.outcomes, dtype=float).T
        self.mean, self.calls, self.cpu = self.ratios.mean(), calls.mean(), cpu.mean()
        self.covered, self.converged = covered.mean(), converged.mean()
        self.standard_error = self.ratios.std(ddof=1) / np.sqrt(len(self.ratios))
        self.cov = self.ratios.std(ddof=1) / self.mean if self.mean else np.inf
        self.error = np.sqrt(np.mean((self.ratios - 1) ** 2))
        self.misled = sum(bool(one.converged) and abs(one.ratio - 1) > 0.2 for one in self.outcomes)

    def is_unbiased(self, allowance: float) -> bool:
        return bool(abs(self.mean - 1) <= 3 * self.standard_error + allowance)

    def columns(self, *names: str) -> Row:
        every = {
            "mean / reference": f"{self.mean:.3f} ± {self.standard_error:.3f}",
            "c.o.v.": f"{self.cov:.2f}",
            "error": percent(self.error, 1),
            "calls": f"{self.calls:,.0f}" if self.calls >= 1000 else f"{self.calls:.1f}",
            "median calls": f"{np.median([outcome.calls for outcome in self.outcomes]):g}",
            "most calls": max(outcome.calls for outcome in self.outcomes),
            "largest error": percent(np.abs(self.ratios - 1).max(), 1),
            "covered": percent(self.covered, 1 if len(self.ratios) > 100 else 0),
            "converged": percent(self.converged),
            "converged and 20 % off": self.misled,
            "own s a call": f"{self.cpu / self.calls:.2f}",
            "CPU s": f"{self.cpu:.2g}" if self.cpu < 10 else f"{self.cpu:.0f}",
        }
        return {name: every[name] for name in names}


def percent(share: float, decimals: int = 0) -> str:
    return f"{100 * share:.{decimals}f} %"


def trust_row(name: str, summary: Summary) -> Row:
    close = float(np.mean(np.abs(summary.ratios - 1) <= 0.1))
    return {
        "problem": name,
        **summary.columns("calls", "most calls", "error", "covered", "converged"),
        "within 10 %": percent(close),
        **summary.columns("converged and 20 % off"),
    }


@functools.cache
def problem_named(name: str) -> alhmc.Problem:
    """A built-in or hard problem; the suffix " responses" returns each failure mode, and " noisy" adds noise."""
    if name.endswith(" noisy"):
        return noisy(problem_named(name.removesuffix(" noisy")))
    if name in COLLAPSING:
        return hard_problem(name)
    if name in HARD or name in UNUSUAL:
        return hard_problem(name)
    return alhmc.problems.get(name.removesuffix(" responses"), responses=name.endswith(" responses"))


def solve(method: str, problem: str | Callable[[], alhmc.Problem], options: dict[str, Any], seed: int) -> Outcome:
    built, estimator = problem_named(problem) if isinstance(problem, str) else problem(), getattr(alhmc, method)
    assert built.reference is not None
    start = time.process_time()
    result = estimator(built, seed=seed, **options)
    return Outcome.of(result, built.reference, time.process_time() - start)


@dataclass
class Bench:
    quick: bool
    first_seed: int
    seed_count: int | None
    only: str
    processes: int
    tracking: str

    def seeds(self, count: int) -> range:
        return range(self.first_seed, self.first_seed + (self.seed_count or (2 if self.quick else count)))

    def some(self, items: Iterable[Item]) -> list[Item]:
        """All of the rows, or the first in quick mode."""
        return list(items)[: 1 if self.quick else None]

    def repeat(self, method: str, problem: str | Callable[[], alhmc.Problem], seeds: int, **options: Any) -> Summary:
        return Summary(self.map(functools.partial(solve, method, problem, options), seeds))

    def map(self, function: Callable[[int], Item], seeds: int) -> list[Item]:
        pool = loky.get_reusable_executor(self.processes, timeout=120)
        return list(pool.map(function, self.seeds(seeds), chunksize=max(seeds // 20, 1)))

    def each(self, function: Callable[[Any], Item], items: Iterable[Any]) -> Iterator[Item]:
        return iter(loky.get_reusable_executor(self.processes, timeout=120).map(function, items))

    def table(self, title: str, make_rows: Callable[[], Iterable[Row]]) -> None:
        if self.only.lower() not in title.lower():
            return
        print(f"\n### {title}\n", flush=True)
        rows: list[Row] = []
        lines: list[str] = []
        for row in make_rows():
            new = [_line(row), _line(["---"] * len(row))] if not rows else []
            new.append(_line(row.values()))
            print(*new, sep="\n", flush=True)
            rows.append(row)
            lines += new
        self._log(title, rows, "\n".join(lines))

    def _log(self, title: str, rows: Sequence[Row], text: str) -> None:
        """One run for the table: each row is a step, and each column that starts with a number is a metric."""
        destination, entities = find_destination(self.tracking), import_mlflow().entities
        client = open_client(destination)
        run_id = open_run(client, destination, title, None, experiment="alhmc-experiments")[0].info.run_id
        metrics = [
            entities.Metric(
                re.sub(r"[^\w ]+", " ", column).strip(),
                float(number[0].replace(",", "")),
                int(time.time() * 1000),
                step,
            )
            for step, row in enumerate(rows)
            for column, cell in row.items()
            if (number := re.match(r"\d[\d,]*\.?\d*(e[+-]\d+)?", str(cell)))
        ]
        params = [entities.Param(key, str(getattr(self, key))) for key in ("quick", "first_seed", "seed_count")]
        client.log_batch(run_id, metrics=metrics, params=params)
        client.log_text(run_id, text, "table.md")
        client.set_terminated(run_id)


def _line(cells: Iterable[Any]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"
