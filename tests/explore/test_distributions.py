"""`distribution` gives the commonest values, or a histogram of numbers or dates."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import xmlrel


def loaded(store, values):
    store.load(f"<r>{''.join(f'<a>{value}</a>' for value in values)}</r>".encode())
    return store


@pytest.mark.parametrize(
    ("values", "kind", "bars"),
    [
        (["b", "a", " b ", ""], "values", {"b": 2, "a": 1}),
        (["007", "1"], "values", {"007": 1, "1": 1}),
        (["-1", "1", "1"], "numbers", {"-1": 1, "0": 0, "1": 2}),
        (["2020-12-31", "2021-01-01T10:00:00Z"], "dates", {"2020-12-31": 1, "2021-01-01": 1}),
        (["2020-12-01", "2021-02-01"], "dates", {"2020-12": 1, "2021-01": 0, "2021-02": 1}),
        (["2020-01-01T23:59:01Z", "2020-01-02T00:00Z"], "dates", {"2020-01-01 23:59": 1, "2020-01-02 00:00": 1}),
        ([], "values", {}),
    ],
)
def test_distributions(store, values, kind, bars):
    found = loaded(store, values).distribution("//a")
    assert (found.kind, {bar.label: bar.count for bar in found.bars}, found.is_partial) == (kind, bars, False)


def test_a_distribution_says_when_it_is_partial(store):
    loaded(store, range(5))
    assert [store.distribution("//a", limit=limit).is_partial for limit in (4, 5, None)] == [True, False, False]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.integers() | st.dates(), min_size=1, max_size=4))
def test_a_chart_is_small_and_counts_every_value(values):
    with xmlrel.open(":memory:") as store:
        bars = loaded(store, values).distribution("//a").bars
    assert sum(bar.count for bar in bars) == len(values) and len(bars) <= 45
