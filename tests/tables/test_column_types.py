"""A column gets the type that holds all of its values, and no value is changed on the way."""

from contextlib import nullcontext
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xmlrel.errors import UsageError
from xmlrel.tables.column_types import with_types
from xmlrel.tables.rows import Rows
from xmlrel.tables.table import ColumnarTable, batched


def column(cells, types=True, depth=0, size=100):
    """The type and the values of a column, which Python and Arrow must agree on."""
    batches = [[cells[start : start + size]] for start in range(0, len(cells), size)]
    table = with_types(ColumnarTable(["c"], [depth], lambda: iter(batches)), types=types)
    values = [row["c"] for row in Rows.from_table(nullcontext(table))]
    assert Rows.from_table(nullcontext(table)).to_arrow()["c"].to_pylist() == values
    return table.types[0], values


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(
    "cells",
    [
        *(["1", odd] for odd in ["007", "+44", "-0", "1" + "0" * 19, str(2**63), "9" * 5000, "1_0", "٣", " 1", "1\n"]),
        *(
            ["1.5", odd]
            for odd in ["0.10000000000000001", str(2**53 + 1), "1e999", "1e-999", "NaN", "INF", "01.5", "5."]
        ),
        *(
            ["2024-02-29", odd]
            for odd in ["2023-02-29", "0000-01-01", "2024-01-02Z", "2024-01-02T03:04:05", "20240102"]
        ),
        ["2024-01-02T03:04:05Z", "2024-01-02T03:04:05"],
        ["2024-01-02T03:04:05+01:00", "2024-01-02T03:04:05+02:00"],
        ["2024-01-02T03:04:05.1234567"],
        ["2024-01-02T24:00:00"],
        ["2016-12-31T23:59:60Z"],
        ["9999-12-31T23:00:00-05:00"],
        ["true", "1"],
    ],
    ids=lambda cells: cells[-1][:30],
)
def test_one_value_that_would_change_keeps_the_column_text(cells, size):
    assert column(cells, size=size) == ("text", cells)


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["9", "", None, "-41", str(2**63 - 1)], "integer", [9, None, None, -41, 2**63 - 1]),
        (["1", "1.5E3", "5.00", ".5", "0.30000000000000004"], "real", [1, 1500, 5, 0.5, 0.1 + 0.2]),
        (["true", "false", ""], "boolean", [True, False, None]),
        (["2024-02-29", ""], "date", [date(2024, 2, 29), None]),
        (["2024-01-02 03:04:05.1230000"], "timestamp", [datetime(2024, 1, 2, 3, 4, 5, 123000)]),
        (["2024-01-02T03:04:05Z", "2024-01-02T03:04:05+00:00"], "instant", [datetime(2024, 1, 2, 3, 4, 5, 0, UTC)] * 2),
        (["2024-01-02T05:30+05:30"], "instant", [datetime(2024, 1, 2, tzinfo=UTC)]),
        (["é𝄞", "", "a"], "text", ["é𝄞", None, "a"]),
        ([2.0, 3.0], "integer", [2, 3]),
        ([2.0, "x", True], "text", ["2", "x", "true"]),
    ],
)
def test_types_are_found(cells, kind, values, size):
    assert column(cells, size=size) == (kind, values)


def test_lists_are_typed_by_their_items():
    assert column([["1", None, ""], [], None], depth=1) == ("integer", [[1, None, None], [], None])
    assert column([[["1.5"], None, []], [["2"]]], depth=2) == ("real", [[[1.5], None, []], [[2]]])


@pytest.mark.parametrize(
    ("stated", "cells", "values"),
    [
        ("text", ["1", ""], ["1", ""]),
        ("integer", ["007", " +44\n", "5.00", ""], [7, 44, 5, None]),
        ("real", ["1", "01.5"], [1, 1.5]),
        ("boolean", ["1", "False"], [True, False]),
        ("timestamp", ["2024-01-02"], [datetime(2024, 1, 2)]),
        ("timestamp", ["2024-01-02T01:00+01:00", "2024-01-02T00:00Z"], [datetime(2024, 1, 2, tzinfo=UTC)] * 2),
    ],
)
def test_a_stated_type_is_used(stated, cells, values):
    assert column(cells, {"c": stated})[1] == values


@pytest.mark.parametrize(
    ("stated", "good", "bad"),
    [
        ("integer", "1", "1.5"),
        ("integer", "1", str(2**63)),
        ("real", "1", "1e999"),
        ("boolean", "true", "maybe"),
        ("date", "2024-02-29", "2023-02-29"),
        ("timestamp", "2024-01-02T03:04:05Z", "2024-01-02T03:04:05"),
    ],
)
def test_a_value_that_does_not_fit_is_named_with_its_place(stated, good, bad):
    with pytest.raises(UsageError, match=f"column c, row 3: '{bad}'"):
        column([good, None, bad], {"c": stated}, size=2)


@pytest.mark.parametrize(
    ("types", "message"), [({"d": "text"}, "no such column"), ({"c": "int"}, "one of text"), ("text", "or a dict")]
)
def test_types_that_make_no_sense_are_refused(types, message):
    with pytest.raises(UsageError, match=message):
        column(["1"], types)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.from_regex(r"[-+]?[0-9]{1,21}(\.[0-9]{1,18})?(E-?[0-9]{1,3})?", fullmatch=True), max_size=3))
def test_no_number_is_changed_and_batches_do_not_matter(cells):
    kind, values = column(cells, size=1)
    assert (kind, values) == column(cells)
    if kind == "text":
        assert values == cells
    else:
        assert [Decimal(repr(value)) for value in values] == list(map(Decimal, cells))


def test_batches_of_long_texts_stay_small():
    sizes = [len(cells) for [cells] in batched([["x" * 100_000]] * 400, 1)]
    assert sum(sizes) == 400 and max(sizes) <= 40
