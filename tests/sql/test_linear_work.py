"""Queries that would be quadratic if each row were answered alone, and the work that they count."""

from collections import deque

import pytest
from support.engine_samples import column, osm, python_calls
from support.oracle import stored
from support.work import counted, work

from bench.growth import SIBLING_QUERIES
from xmlrel.sql import repeats


@pytest.fixture
def plans_of_large_stores(monkeypatch):
    """Make small documents leave repeated work to the stream engine, as large ones do."""
    monkeypatch.setattr(repeats, "_MIN_NODES_THAT_MATTER", 0)
    monkeypatch.setattr(repeats, "_NODES_PER_CACHE_HIT", 5)


@pytest.mark.parametrize("engine", ["auto", "stream"])
@pytest.mark.parametrize(
    "xpath",
    [
        "//node/following-sibling::node()[1]",
        "//node[@id = (//nd/@ref | //member/@ref)]",
        "//node[@id = (../way/nd/@ref | ../relation/member/@ref)]",
        "//nd[@ref = ../../node/@id]",
        "//nd[@ref = parent::way[@u != '']/../node/@id]",
        "//node[@k = preceding::*/@k]",
        "//node[@k = following-sibling::node/@k]",
        "//node[@k = (preceding::node/@k | following::node/@k)]",
        "//node[not(@k < preceding-sibling::*/@k)]",
        "//node[count(preceding-sibling::node) mod 7 = 0]",
        "//node[sum(following-sibling::node/@k) > 9]",
        "/osm[relation]/node[@k > max(preceding-sibling::node/@k)]",
        "/osm[relation]/node[@k < min(following::node/@k)]",
        "/osm[relation]/node[@k > avg(preceding::node/@k)]",
    ],
)
def test_a_filter_takes_linear_work(xpath, engine, plans_of_large_stores):
    def cost(store):
        return work(store, store.query(xpath, engine=engine).count)

    assert cost(osm(240)) < cost(osm(60)) * 5.5


@pytest.mark.parametrize("engine", ["auto", "stream"])
@pytest.mark.parametrize(
    "xpath",
    [
        "/osm/way[@id = 'w5']/@u",
        "/osm/way[contains(@id, 'none')]/@u",
        "string(following-sibling::*/@id)",
        "string(following-sibling::*/@z)",
        "following-sibling::*/@z",
        "count(preceding::way) + 1",
        "count(following-sibling::*)",
        "count(preceding-sibling::node | preceding-sibling::way)",
        "count(preceding-sibling::*[name() = name(current())])",
        "sum(preceding-sibling::node/@k)",
        "../node[@id = current()/@by]/name",
        "count(preceding-sibling::*[@id = current()/@by])",
    ],
)
def test_a_column_takes_linear_work(xpath, engine, plans_of_large_stores):
    def cost(store):
        return work(store, lambda: column(store, "//way", xpath, engine))

    assert cost(osm(240)) < cost(osm(60)) * 5.5


@pytest.mark.parametrize("axis", ["following-sibling", "preceding-sibling", "following", "preceding"])
def test_the_nearest_of_rare_comments_takes_linear_work(axis, plans_of_large_stores):
    def cost(size):
        store = stored("<r><!--a-->" + "<i k='1'>t</i>" * size + "<!--z--></r>")
        nearest = store.query(f"//i/{axis}::comment()[1]")
        assert list(nearest.texts()) == ["z" if axis.startswith("following") else "a"]
        return work(store, nearest.count)

    assert cost(400) < cost(100) * 5.5


@pytest.mark.parametrize("engine", ["auto", "stream"])
@pytest.mark.parametrize(
    "xpath",
    [
        *SIBLING_QUERIES,
        "//i[following-sibling::i[@id = 0]]",
        "//i[count(../i) > 5000]",
        "//i[@id = ../i/@ref]",
        "//i[../i[@id < 0]]",
        "//i/preceding-sibling::i[1]",
        "//i[@id > //i/@ref]",
        "//i[sum(../i/@id) > @id]",
    ],
)
def test_work_on_siblings_grows_about_linearly(xpath, engine):
    def cost(sibling_count):
        store = stored("<r>" + "".join(f'<i id="{n}" ref="{n * 2}"/>' for n in range(sibling_count)) + "</r>")
        with counted(store) as counts:
            calls = python_calls(lambda: deque(store.query(xpath, engine=engine).texts(), maxlen=0))
        assert counts["statements"] < 50 + sibling_count / 20
        return counts["instructions"] * 10 + calls

    small = cost(1500)
    assert cost(6000) < small * 6
