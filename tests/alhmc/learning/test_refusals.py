"""The table of the features of active learning that do not go together."""

import itertools

import pytest

from alhmc.learning.combinations import REFUSALS, refuse_pairs
from experiments.drawn.refusals import listed_refusals

# Rows that begin with one of these and are not in the table are checked by another method, or by `alhmc.models`.
CHECKED_ELSEWHERE = {"form", "astpa", "the kernel bb-hmc", "subset_simulation"}
CONDITIONS_ON_INPUTS = [{"dated evidence"}, {"lifetime"}, {"optimize"}]


def test_the_manual_has_the_same_rows_with_the_same_reasons():
    listed = [
        (row.these, row.those, row.reason)
        for row in listed_refusals()
        if not row.these & CHECKED_ELSEWHERE and row.these not in CONDITIONS_ON_INPUTS
    ]
    assert listed == [(set(row.these), set(row.those), row.reason) for row in REFUSALS]


@pytest.mark.parametrize("row", REFUSALS, ids=lambda row: f"{row.these[0]}, {row.those[0]}")
def test_each_pair_raises_what_the_manual_says_and_neither_feature_does_alone(row):
    (listed,) = (one for one in listed_refusals() if (one.these, one.those) == (set(row.these), set(row.those)))
    for this, that in itertools.product(row.these, row.those):
        refuse_pairs({this: this})
        refuse_pairs({that: that})
        with pytest.raises(row.error) as raised:
            refuse_pairs({this: this, that: that})
        assert listed.words in str(raised.value)
        assert str(raised.value).endswith(listed.reason)
