"""Results that outgrow memory use scratch databases, and close them."""

import math
import sqlite3
from contextlib import closing

import pytest
from support.oracle import stored

from xmlrel.stream import spill, twig_stack


def test_scratch_databases_are_closed_when_their_results_end_or_are_dropped(monkeypatch):
    opened = []
    open_scratch_database = spill.scratch_database

    def recording_open():
        opened.append(open_scratch_database())
        return opened[-1]

    monkeypatch.setattr(spill, "ROWS_IN_MEMORY", 1)
    for module in (spill, twig_stack):
        monkeypatch.setattr(module, "scratch_database", recording_open)
    rows = [(order, order, 1, 1, None, 0, 0) for order in range(9)]
    assert list(spill.in_document_order(rows[::-1])) == rows
    assert next(spill.breadth_first(rows[::-1], int)) == rows[0]
    assert spill.membership(range(9))(8)
    with closing(stored("<r><a/><a/></r>")) as store:
        assert len(list(store.match("/r/a"))) == 2
    assert len(opened) >= 4
    for connection in opened:
        with pytest.raises(sqlite3.ProgrammingError, match="closed"):
            connection.execute("SELECT 1")


@pytest.mark.parametrize("held", [0, 1, 100])
def test_distinct_keeps_first_occurrences_beyond_memory(monkeypatch, held):
    monkeypatch.setattr(spill, "ROWS_IN_MEMORY", held)
    values = ["b", "a", "b", 1.0, "1", True, math.nan, "c", float("nan"), 1.0, False, 0.0, -0.0, "a", True]
    assert repr(list(spill.distinct(values))) == "['b', 'a', 1.0, '1', True, nan, 'c', False, 0.0]"
