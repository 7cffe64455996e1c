"""The papers' tables and the benchmarks against peers. Run `python -m experiments --help`."""
