"""Aggregates of a node's neighbours that come from a running total must equal those that come from a walk."""

import random

import pytest
from support.engine_samples import column, keyed_document
from support.oracle import oracle, stored

from xmlrel import XPathError
from xmlrel.stream import running_totals, spill

ALWAYS_WALK = 1e9
NEVER_WALK = -1e9
"""Costs of making a summary, at which one is never made, and at which one is made for the first context."""

PREDICATES = [
    "@k = {step}/@k",
    "{step}/@k != @k",
    "@k < {step}/@k",
    "{step}/@k <= number(@k)",
    "number(@k) = {step}/@k",
    "*/@k = ../{step}//@k",
    "count({step}) mod 2",
    "count({step}//b) mod 3",
    "count(../{step}/*) > 2",
    "count({step}[@k]/..) = 1",
    "{step}/b/@k",
    "sum({step}/@k[. > 0]) > 8",
    "string({step}/@k) = '1'",
    "name({step}/*) = 'a'",
    "@k = ../../*/@k",
    "({step}/@k | a/@k) > @k",
    "count({step}/a | b) mod 2",
]


@pytest.mark.parametrize("axis", ["following-sibling", "preceding-sibling", "following", "preceding"])
@pytest.mark.parametrize(
    "values", ["3 -1 7 7 2", "0.1 0.2 0.3 4 5", "0 -0 0 -0", "1 NaN 2 3", "1 1 9007199254740992 1 1", "x 1 2", "1 2 x"]
)
def test_aggregates_of_neighbours_are_those_of_reading_from_the_left(axis, values, monkeypatch):
    store = stored("<r>" + "".join(f"<i>{value}</i>" for value in values.split()) + "</r>")

    def answers(function):
        aggregate = f"{function}({axis}::i)"
        try:  # The reciprocal shows the sign of a zero.
            return column(store, "//i", f"concat({aggregate}, ' ', 1 div {aggregate})", "stream")
        except XPathError as error:
            return str(error)

    functions = ("sum", "avg", "min", "max")
    monkeypatch.setattr(running_totals, "_SUMMARY_SETUP_ROWS", ALWAYS_WALK)
    walked = list(map(answers, functions))
    monkeypatch.setattr(running_totals, "_SUMMARY_SETUP_ROWS", NEVER_WALK)
    for in_memory in (1, 999):
        monkeypatch.setattr(spill, "ROWS_IN_MEMORY", in_memory)
        assert list(map(answers, functions)) == walked


@pytest.mark.parametrize(
    ("axis", "in_memory"), [("preceding", 3), ("following", 999), ("preceding-sibling", 999), ("following-sibling", 1)]
)
def test_summaries_of_neighbours_agree_with_lxml(axis, in_memory, monkeypatch):
    monkeypatch.setattr(running_totals, "_SUMMARY_SETUP_ROWS", NEVER_WALK)
    monkeypatch.setattr(spill, "ROWS_IN_MEMORY", in_memory)
    rng = random.Random(axis + str(in_memory))
    judge = oracle(*(keyed_document(rng, subtrees=3) for _ in range(2)))
    for predicate in PREDICATES:
        step = f"{axis}::{rng.choice('*a')}"
        judge.verify(f"//*[boolean({predicate.format(step=step)})]", ["stream"])
    rows = [element for tree in judge.trees for element in tree.xpath("//*")]
    for path in (f"{axis}::a", "../a", "ancestor::b/*", "ancestor::*[1]/../b"):
        expected = [row.xpath(f"count({path}[@k = $row/@k])", row=row) for row in rows]
        for engine in ("sql", "stream"):
            assert column(judge.store, "//*", f"count({path}[@k = current()/@k])", engine) == expected
