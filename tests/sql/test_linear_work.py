"""Queries that would be quadratic if each row were answered alone: their answers, and the work that they count."""

import random
from functools import cache

import pytest
from support.oracle import oracle, stored
from support.work import work

from xmlrel import XPathError
from xmlrel.query import planner
from xmlrel.sql import nodesets, repeats, statement_context
from xmlrel.stream import running_totals, spill


@cache
def osm(size):
    nodes = "".join(f"<node id='n{n}' k='{n // 2}'><name>a{n}</name></node>" for n in range(size))
    ways = "".join(f"<way id='w{n}' u='u{n}' by='n{n}'><nd ref='n{n * 2}'/></way>" for n in range(size))
    store = stored(f"<osm>{nodes}{ways}<relation z='1'><member ref='n1'/></relation></osm>")
    store.load(b"<osm><node id='n7' k='x'><name>b</name></node><way id='w5' u='v'><nd ref='n7'/></way></osm>")
    return store


@pytest.fixture
def eager(monkeypatch):
    """Small documents then get the plans of large ones."""
    monkeypatch.setattr(repeats, "_MUCH_WORK", 0)
    monkeypatch.setattr(repeats, "_MANY_NODES", 5)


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
def test_a_filter_takes_linear_work(xpath, engine, eager):
    small, large = (work(s, s.query(xpath, engine=engine).count) for s in (osm(60), osm(240)))
    assert large < small * 5.5


@pytest.mark.parametrize("engine", ["auto", "stream"])
@pytest.mark.parametrize(
    "column",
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
def test_a_column_takes_linear_work(column, engine, eager):
    def table(store):
        return work(store, lambda: list(store.table("//way", {"c": column}, engine=engine)))

    assert table(osm(240)) < table(osm(60)) * 5.5


@pytest.mark.parametrize("axis", ["following-sibling", "preceding-sibling", "following", "preceding"])
def test_the_nearest_of_rare_comments_takes_linear_work(axis, eager):
    def cost(size):
        store = stored("<r><!--a-->" + "<i k='1'>t</i>" * size + "<!--z--></r>")
        nearest = store.query(f"//i/{axis}::comment()[1]")
        assert list(nearest.texts()) == ["z" if axis.startswith("following") else "a"]
        return work(store, nearest.count)

    assert cost(400) < cost(100) * 5.5


@pytest.mark.parametrize("axis", ["following-sibling", "preceding-sibling", "following", "preceding"])
@pytest.mark.parametrize(
    "values", ["3 -1 7 7 2", "0.1 0.2 0.3 4 5", "0 -0 0 -0", "1 NaN 2 3", "1 1 9007199254740992 1 1", "x 1 2", "1 2 x"]
)
def test_tallies_of_neighbours_are_those_of_reading_from_the_left(axis, values, monkeypatch):
    def answers(function):
        column = {"c": f"concat({function}({axis}::i), ' ', 1 div {function}({axis}::i))"}
        try:
            return list(store.table("//i", column, engine="stream"))
        except XPathError as error:
            return str(error)

    store = stored("<r>" + "".join(f"<i>{value}</i>" for value in values.split()) + "</r>")
    functions = ("sum", "avg", "min", "max")
    monkeypatch.setattr(running_totals, "_FEW", 1e9)
    walked = list(map(answers, functions))
    monkeypatch.setattr(running_totals, "_FEW", -1e9)
    for in_memory in (1, 999):
        monkeypatch.setattr(spill, "IN_MEMORY", in_memory)
        assert list(map(answers, functions)) == walked


@pytest.mark.parametrize("engine", ["sql", "stream"])
def test_a_look_up_costs_the_same_in_a_larger_document(engine):
    def costs(store):
        node, name = store.query("//nd[@ref = 'n8']").first(), "document-1"
        options = {"variables": {"v": "n7", "n": node, "d": name}, "engine": engine}
        asked = {
            "/osm/node[@id = $v]/name": "a7",
            "../../node[@id = $v]": "a7",
            "/osm/node[name = 'a7']/@id": "n7",
            "doc($d)//node[@id = $v]": "a7",
            "/osm/node[@id = $n/@ref]": "a8",
        }

        def check(ask, xpath, expected, **more):
            assert list(ask(xpath, **options, **more).texts()) == [expected]

        found = [work(store, lambda pair=pair: check(node.query, *pair)) for pair in asked.items()]
        if engine == "sql":  # The stream engine scans what is as small as this.
            found.append(work(store, lambda: check(store.query, "//node[@id = $v]", "a7", documents=[name])))
        return found

    growth = [large / small for small, large in zip(costs(osm(240)), costs(osm(960)), strict=True)]
    assert max(growth) < 1.3


def test_a_look_up_keeps_to_its_own_document_or_node(monkeypatch):
    monkeypatch.setattr(nodesets, "_WIDE", 0)
    chance = random.Random(5)
    judge = oracle(*(f"<r>{''.join(tree(chance) for _ in range(6))}</r>" for _ in range(3)))
    ours, theirs = judge.store.query("/r/*"), [node for each in judge.trees for node in each.xpath("/r/*")]
    pairs = list(zip(ours, theirs, strict=True))
    for xpath in ("//a[@k = '7']", ".//*[@k = '7']", "../*[a/@k = '2']", "/r/*[b = '1']", ".//@k[. = 'x']"):
        for engine in ("sql", "stream"):
            for node, their in pairs:
                assert node.query(xpath, engine=engine).count() == len(their.xpath(xpath))
    chosen = judge.store.query("//*[@k = '7']", documents=["document-1", "document-3"], engine="sql")
    assert chosen.count() == sum(len(each.xpath("//*[@k = '7']")) for each in judge.trees[::2]) > 0


def test_a_column_join_builds_its_index_once(monkeypatch):
    built, index = [], statement_context.Index
    monkeypatch.setattr(statement_context, "Index", lambda entries: built.append(1) or index(entries))
    rows = osm(60).table("//way", {"c": "//node[concat(@id, '') = current()/@by]/@id"}, engine="sql")
    assert [row["c"] for row in rows] == [f"n{n}" for n in range(60)] + [None]
    assert len(built) == 1


@pytest.mark.parametrize(("prefix", "first", "indexes"), [("", "a", 0), ("", "", 1), ("x" * 40, "a", 1)])
def test_a_join_on_elements_uses_the_stored_index_where_that_holds_them_whole(prefix, first, indexes, monkeypatch):
    built, index = [], statement_context.Index
    monkeypatch.setattr(statement_context, "Index", lambda entries: built.append(1) or index(entries))
    keys = [first, *(f"{prefix}{n}" for n in range(30))]
    store = stored("<r>" + "".join(f"<u n='{n}'><id>{k}</id></u><p by='{k}'/>" for n, k in enumerate(keys)) + "</r>")
    rows = store.table("//p", {"c": "//u[id = current()/@by]/@n"}, engine="sql")
    assert ([row["c"] for row in rows], len(built)) == ([str(n) for n in range(31)], indexes)


def test_a_kept_join_finds_a_key_that_an_edit_has_emptied():
    store = stored("<r e=''>" + "".join(f"<u><id>{n}</id></u><p/>" for n in range(30)) + "</r>")
    root, xpath = store.query("/r").first(), "count(//p[count(//u[id = $r/@e] | .) > 1])"
    assert store.query(xpath, variables={"r": root}, engine="sql") == 0
    store.set("//id[. = '7']", "")
    assert store.query(xpath, variables={"r": store.query("/r").first()}, engine="sql") == 30


def test_a_look_up_in_a_missing_document_is_refused_even_with_no_match():
    with pytest.raises(XPathError, match="absent"):
        osm(240).query("doc('absent')//node[@id = 'none']", engine="sql").count()


@pytest.fixture
def planned(monkeypatch):
    plans, plan = [], planner.plan_expression
    monkeypatch.setattr(planner, "plan_expression", lambda *given: plans.append(given) or plan(*given))
    return plans


@pytest.mark.parametrize("engine", ["sql", "stream"])
def test_one_plan_serves_every_node_of_a_path_as_a_variable(engine, planned):
    store = stored("<r><a k='1'>x</a><a k='2'>y</a><b k='1'>z</b></r>")
    nodes = list(store.query("/r/*"))
    planned.clear()
    xpath = "concat($n, count(//*[@k = $n/@k]))"
    assert [store.query(xpath, variables={"n": node}, engine=engine) for node in nodes] == ["x2", "y1", "z2"]
    assert len(planned) == 2


def test_a_query_is_planned_once_for_each_of_many_label_paths(planned):
    store = stored("<r>" + "".join(f"<a{n}><b k='{n}'/></a{n}>" for n in range(300)) * 2 + "</r>")
    nodes = list(store.query("//b"))
    planned.clear()
    assert [node.query("string(@k)") for node in nodes] == [str(n) for n in range(300)] * 2
    assert len(planned) == 300


def test_planning_id_costs_the_same_among_more_label_paths():
    def planning(paths):
        others = "".join(f"<a{n} k='1'/>" for n in range(paths))
        store = stored(f"<r><p xml:id='x'><name>n</name></p><b ref='x'/>{others}</r>")
        node, spaces = store.query("//b").first(), iter(range(2))
        assert node.query("string(id(@ref)/name)") == "n"
        return work(store, lambda: node.query("string(id(@ref)/name)" + " " * (next(spaces) + 1), engine="stream"))

    assert planning(400) < planning(20) * 1.2


def tree(chance, depth=0):
    name, key = chance.choice("ab"), chance.choice(["", " k='1'", " k='2'", " k='0.5'", " k='x'", " k='7'"])
    children = [tree(chance, depth + 1) for _ in range(chance.choice([0, 0, 3, 5]) if depth < 3 else 0)]
    return f"<{name}{key}>{chance.choice(['', '1'])}{''.join(children)}</{name}>"


@pytest.mark.parametrize(
    ("axis", "in_memory"), [("preceding", 3), ("following", 999), ("preceding-sibling", 999), ("following-sibling", 1)]
)
def test_summaries_of_neighbours_agree_with_lxml(axis, in_memory, monkeypatch):
    monkeypatch.setattr(running_totals, "_FEW", -1e9)
    monkeypatch.setattr(spill, "IN_MEMORY", in_memory)
    chance = random.Random(axis + str(in_memory))
    judge = oracle(*(f"<r>{''.join(tree(chance) for _ in range(3))}</r>" for _ in range(2)))
    tests = ["@k = {}/@k", "{}/@k != @k", "@k < {}/@k", "{}/@k <= number(@k)", "number(@k) = {}/@k", "*/@k = ../{}//@k"]
    tests += ["count({}) mod 2", "count({}//b) mod 3", "count(../{}/*) > 2", "count({}[@k]/..) = 1", "{}/b/@k"]
    tests += ["sum({}/@k[. > 0]) > 8", "string({}/@k) = '1'", "name({}/*) = 'a'", "@k = ../../*/@k"]
    tests += ["({}/@k | a/@k) > @k", "count({}/a | b) mod 2"]
    for test in tests:
        step = f"{axis}::{chance.choice('*a')}"
        judge.verify(f"//*[boolean({test.format(step)})]", ["stream"])
    for path in (f"{axis}::a", "../a", "ancestor::b/*", "ancestor::*[1]/../b"):
        rows = [node for each in judge.trees for node in each.xpath("//*")]
        expected = [row.xpath(f"count({path}[@k = $row/@k])", row=row) for row in rows]
        for engine in ("sql", "stream"):
            table = judge.store.table("//*", {"c": f"count({path}[@k = current()/@k])"}, engine=engine)
            assert [row["c"] for row in table] == expected
