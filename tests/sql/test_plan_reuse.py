"""One plan or statement serves many values and many context nodes, and making it is cheap."""

from itertools import count

import pytest
from support.engine_samples import record_calls
from support.oracle import stored
from support.work import work

from xmlrel.query import planner
from xmlrel.sql import statements


@pytest.fixture
def plans(monkeypatch):
    """The plans that are made while the test runs."""
    return record_calls(monkeypatch, planner, "plan_expression")


def test_values_are_bound_and_one_plan_serves_every_string(monkeypatch):
    store = stored("<shop>" + "".join(f"<item id='i{n}'><name>n{n}</name></item>" for n in range(300)) + "</shop>")
    compiled = record_calls(monkeypatch, statements, "compile_statement")
    for n in range(3):
        names = store.query("//item[@id = $id][name != 'secret']/name", variables={"id": f"i{n}"})
        assert list(names.texts()) == [f"n{n}"]
    assert len(compiled) == 1
    assert "secret" not in compiled[0].sql


@pytest.mark.parametrize("engine", ["sql", "stream"])
def test_one_plan_serves_every_node_of_a_path_as_a_variable(engine, plans):
    store = stored("<r><a k='1'>x</a><a k='2'>y</a><b k='1'>z</b></r>")
    nodes = list(store.query("/r/*"))
    plans.clear()
    xpath = "concat($n, count(//*[@k = $n/@k]))"
    assert [store.query(xpath, variables={"n": node}, engine=engine) for node in nodes] == ["x2", "y1", "z2"]
    assert len(plans) == 2


def test_a_query_is_planned_once_for_each_of_many_label_paths(plans):
    store = stored("<r>" + "".join(f"<a{n}><b k='{n}'/></a{n}>" for n in range(300)) * 2 + "</r>")
    nodes = list(store.query("//b"))
    plans.clear()
    assert [node.query("string(@k)") for node in nodes] == [str(n) for n in range(300)] * 2
    assert len(plans) == 300


def test_planning_id_costs_the_same_among_more_label_paths():
    def planning_cost(path_count):
        others = "".join(f"<a{n} k='1'/>" for n in range(path_count))
        store = stored(f"<r><p xml:id='x'><name>n</name></p><b ref='x'/>{others}</r>")
        node = store.query("//b").first()
        xpath = "string(id(@ref)/name)"
        assert node.query(xpath) == "n"
        unplanned_spellings = (xpath + " " * spaces for spaces in count(1))
        return work(store, lambda: node.query(next(unplanned_spellings), engine="stream"))

    assert planning_cost(400) < planning_cost(20) * 1.2
