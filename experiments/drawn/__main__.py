"""Judges the drawn studies of a range of indices, and prints each that is not right. The status is 1 after a fault."""

import argparse
import functools
import os
import sys


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.drawn", description=__doc__)
    parser.add_argument("first", type=int, help="the first index")
    parser.add_argument("last", type=int, nargs="?", help="the last index, if there is more than one")
    parser.add_argument("--only", nargs="+", help="only the studies of these questions, such as optimize")
    parser.add_argument("--with", nargs="+", default=[], dest="features", help="only those with all of these features")
    parser.add_argument("--time-limit", type=float, help="in CPU seconds a study; a slower one is not judged")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if options.time_limit is not None and options.time_limit <= 0:
        parser.error("the time limit must be positive")
    # Times are for one thread, and the libraries read this when they are imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    import loky

    from experiments.drawn import studies

    every = range(options.first, (options.first if options.last is None else options.last) + 1)
    asked = {index: one for index in every if (one := studies.draw(index)).method in (options.only or [one.method])}
    if not asked:
        parser.error("this range holds no study" + (f" of {', '.join(options.only)}" if options.only else ""))
    indices = [index for index, one in asked.items() if one.traits() >= set(options.features)]
    if not indices:
        drawn = sorted(set[str]().union(*(one.traits() for one in asked.values())))
        parser.error(f"no study of this range has all of {options.features}. Its features are {drawn}")
    judge = functools.partial(studies.judge, time_limit=options.time_limit or studies.TIME_LIMIT)
    if min(options.processes, len(indices)) == 1:
        judged = list(map(judge, indices))
    else:
        judged = list(loky.get_reusable_executor(options.processes).map(judge, indices))
    rows = list(studies.rows(judged))
    for cells in [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("|", " | ".join(map(str, cells)), "|")
    return int(any(one.verdict.is_a_fault for one in judged))


if __name__ == "__main__":
    sys.exit(main())
