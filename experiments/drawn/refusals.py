"""The refusals that the manual lists, read from its table of what does not combine."""

import functools
from collections.abc import Set
from pathlib import Path
from typing import NamedTuple

_PAGE, _HEADING = Path(__file__).parents[2] / "docs" / "limits.md", "## What does not combine"


class Refusal(NamedTuple):
    """Each of `these` is refused together with each of `those`, by an error that holds `words`."""

    these: frozenset[str]
    those: frozenset[str]
    words: str
    reason: str


@functools.cache
def listed_refusals() -> list[Refusal]:
    section = _PAGE.read_text(encoding="utf-8").split(_HEADING)[1].split("\n## ")[0]
    rows = [line.replace("`", "").strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")]
    return [
        Refusal(frozenset(these.split("; ")), frozenset(those.split("; ")), words.strip('"'), reason)
        for these, those, words, reason in rows[2:]
    ]


def refusals_of(traits: Set[str]) -> list[Refusal]:
    """Return the rows that apply to a study with these traits, which are in the words of the table."""
    return [row for row in listed_refusals() if row.these & traits and row.those & traits]


def is_listed(message: str, traits: Set[str]) -> bool:
    return any(row.words in message for row in refusals_of(traits))
