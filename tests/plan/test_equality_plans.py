"""An equality is planned as a join or a plain comparison however it is spelled, and never ahead of its guard."""

import pytest
from support.oracle import stored

from xmlrel.plan.decomposition import Decomposer
from xmlrel.plan.nodes import Join
from xmlrel.xpath.syntax import Call


@pytest.fixture
def planned(monkeypatch):
    """Every node of the plans that are made."""
    nodes = []
    plan = Decomposer.plan

    def recording(self, expr, context):
        result = plan(self, expr, context)
        nodes.extend(result.walk())
        return result

    monkeypatch.setattr(Decomposer, "plan", recording)
    return nodes


SITE = """<s><us><u id="1" n="a"><k>1</k></u><u id="2" n="b"><k>2</k></u><u id="1" n="c"><k>1</k></u></us>
<us><u id="1" n="d"><k>1</k></u></us><p by="1"/><p by="2"/><p by="9"/></s>"""
EVERY = [["a", "c", "d"], ["b"], []]
JOINS = {
    "//u[@id = current()/@by]/@n": EVERY,
    "collection()//u[current()/@by eq k]/@n": EVERY,
    "//u[k[. = current()/@by]]/@n": EVERY,
    "//@id[. = current()/@by]/../@n": EVERY,
    "../us/u[xs:integer(@id) eq xs:integer(current()/@by)]/@n": EVERY,
    "//u[@n != 'c' and @id = current()/@by and @n != 'a']/@n": [["d"], ["b"], []],
    "//u[@id = current()/@by][1]/@n": [["a", "d"], ["b"], []],
    "(//u)[@id = current()/@by][last()]/@n": [["d"], ["b"], []],
    "//u[1][@id = current()/@by]/@n": [["a", "d"], [], []],
}


@pytest.mark.parametrize("column", JOINS)
def test_every_spelling_of_a_look_up_is_a_join(column, engine, planned):
    with stored(SITE) as store:
        assert [row["who"] for row in store.table("//p", {"who[]": column}, engine=engine)] == JOINS[column]
    assert any(isinstance(node, Join) for node in planned)


def test_a_key_that_can_fail_stays_behind_its_guard(engine):
    column = "//u[@kind != current()/@not][xs:integer(@id) = current()/@by]/@id"
    with stored("<s><u kind='text' id='x'/><u kind='n' id='1'/><p not='text' by='1'/></s>") as store:
        assert [row["who"] for row in store.table("//p", {"who": column}, engine=engine)] == ["1"]


def test_eq_is_planned_as_equals_where_no_node_has_two(planned):
    with stored('<r><a id="1"><k>Al</k></a><a id="2"><k>Bo</k></a><a id="3"><k/></a></r>') as store:
        assert list(store.query("//a[k eq 'Bo']/@id", engine="stream").texts()) == ["2"]
    assert planned
    assert not any(isinstance(node, Call) for node in planned)
