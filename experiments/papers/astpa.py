"""Tables 2 to 10 of Papakonstantinou, Nikbakht and Eshra (2023), at the paper's calls and our defaults."""

from collections.abc import Iterator

from experiments.harness import Bench, Row

# The paper's table, then its calls and c.o.v. with QNp-HMC. In Tables 7 and 8 the printed column that can be read
# is plain HMC's; Table 8's needs up to 297,596 calls, so ours get the 12,000 of the paper's Figure 12.
_PRINTED = {
    "convex": (2, 836, 0.15),
    "parabolic": (3, 3306, 0.09),
    "quartic": (4, 2696, 0.27),
    "himmelblau-95": (5, 3100, 0.13),
    "himmelblau-50": (5, 3600, 0.16),
    "cantilever-4.2": (6, 1900, 0.14),
    "cantilever-4.5": (6, 3200, 0.19),
    "linear-d100-b5": (7, 2225, 0.12),
    "linear-d100-b6": (7, 2226, 0.14),
    "linear-d100-b7": (7, 2736, 0.17),
    "linear-d500-b6": (7, 5439, 0.25),
    "linear-d500-b7": (7, 5634, 0.27),
    "quadratic-d100-g10": (8, 4695, 0.16),
    "quadratic-d100-g50": (8, 53664, 0.21),
    "quadratic-d100-g100": (8, 154440, 0.26),
    "quadratic-d200-g100": (8, 78414, 0.25),
    "quadratic-d200-g200": (8, 297596, 0.31),
    "highly-nonlinear-2.5": (9, 7295, 0.23),
    "highly-nonlinear-3.5": (9, 7924, 0.22),
    "highly-nonlinear-4.5": (9, 7889, 0.24),
    "frame34-0.21": (10, 2520, 0.11),
    "frame34-0.22": (10, 2519, 0.11),
    "frame34-0.23": (10, 2819, 0.12),
    "frame34-0.235": (10, 3019, 0.13),
}
_MOST_CALLS, _SEEDS = 12_000, 100


def run(bench: Bench) -> None:
    bench.table("ASTPA with QNp-HMC, 100 seeds", lambda: _rows(bench))
    bench.table("ASTPA with plain HMC, 100 seeds", lambda: _plain(bench))


def _rows(bench: Bench) -> Iterator[Row]:
    for name in bench.some(_PRINTED):
        table, calls, cov = _PRINTED[name]
        ours = bench.repeat("astpa", name, _SEEDS, max_calls=min(calls, _MOST_CALLS))
        subset = bench.repeat("subset_simulation", name, _SEEDS)
        columns = ours.columns("mean / reference", "covered", "converged", "calls", "c.o.v.")
        columns["mean / reference"] += "" if ours.is_unbiased(0.04) else " (biased)"
        yield {
            "table": table,
            "problem": name,
            **columns,
            "paper": f"{cov:.2f}" + (f" at {calls:,}" if calls > _MOST_CALLS else ""),
            "our subset simulation": f"{subset.cov:.2f} at {subset.calls:,.0f}",
        }


def _plain(bench: Bench) -> Iterator[Row]:
    for name in bench.some(
        ["convex", "himmelblau-50", "linear-d100-b6", "frame34-0.235", "highly-nonlinear-4.5", "quadratic-d100-g100"]
    ):
        ours = bench.repeat("astpa", name, _SEEDS, sampler="hmc", max_calls=min(_PRINTED[name][1], _MOST_CALLS))
        yield {"problem": name, **ours.columns("mean / reference", "covered", "converged", "calls", "c.o.v.")}
