"""Each rule on its fixtures, and all of them on documents generated from random DTDs."""

import random
from pathlib import Path

import pytest
from lxml import etree
from support.generators import seeds
from support.oracle import oracle, stored, texts
from support.processes import ROOT
from support.random_dtd import RandomDtd

import xmlrel
from xmlrel.plan.dtd_graph import DtdGraph, read_dtd
from xmlrel.plan.rewrites import RULES
from xmlrel.query import planner
from xmlrel.xpath.checker import check
from xmlrel.xpath.printer import show

AUCTION = ROOT / "examples/auction.dtd"


def rule_fixtures():
    """Yield a case for each line of each rule's file, which holds a title, a query, and the query as rewritten."""
    for rule in RULES:
        for line in (ROOT / f"tests/plan/rewrites/{rule.__name__}.tsv").read_text().splitlines():
            title, before, after = line.split("\t")
            yield pytest.param(rule, before, after, id=f"{rule.__name__}: {title}")


@pytest.mark.parametrize(("rule", "before", "after"), list(rule_fixtures()))
def test_each_rule_rewrites_its_fixtures(rule, before, after):
    graph = DtdGraph(read_dtd(str(AUCTION)))
    assert show(rule(check(before, None, None), graph, frozenset({graph.root}))) == show(check(after, None, None))


def test_the_papers_example():
    Path("pub.dtd").write_text(
        "<!ELEMENT pub (papers, books)><!ELEMENT papers (paper*)><!ELEMENT books (book*)><!ELEMENT title (#PCDATA)>"
        "<!ELEMENT paper (title, sections)><!ELEMENT book (title, sections)>"
        "<!ELEMENT sections (section+)><!ELEMENT section (title)>"
    )
    assert str(xmlrel.rewrite("/pub/papers/paper/sections/section/title", dtd="pub.dtd")) == "//papers//section/title"


def test_any_on_the_way_means_no_exclusive_containment():
    Path("any.dtd").write_text("<!ELEMENT r (a, z)><!ELEMENT a (b)><!ELEMENT b EMPTY><!ELEMENT z ANY>")
    assert str(xmlrel.rewrite("/r/a/b", dtd="any.dtd")) == "/r/a/b"


def test_the_command_prints_the_query_and_tells_the_rules_apart(run):
    result = run("rewrite", "/site/people/person[name]/profile/age", "--dtd", AUCTION)
    assert result.stdout == "//age\n"
    assert [line.partition(":")[0] for line in result.stderr.splitlines()] == ["drop true predicates", "shorten paths"]
    assert "step remains" in run("rewrite", "//list~>entry", "--dtd", AUCTION).stderr
    assert (
        run("rewrite", "/person/profile/age[. > $n]", "--dtd", AUCTION, "--root", "person").stdout == "//age[. > $n]\n"
    )
    run("rewrite", "//a", status=2)
    Path("bad.dtd").write_text("<!ELEMENT a (>")
    assert "bad.dtd:1:" in run("rewrite", "//a", "--dtd", "bad.dtd", status=1).stderr


@pytest.mark.parametrize("seed", seeds(25))
def test_no_rewrite_changes_an_answer(seed, monkeypatch):
    dtd = RandomDtd(random.Random(seed))
    Path("random.dtd").write_text(dtd.text())
    documents = [dtd.element("a") for _ in range(3)]
    assert all(etree.DTD("random.dtd").validate(etree.fromstring(xml)) for xml in documents)
    judge = oracle(*documents)
    without_rules = oracle(*documents)
    changed = 0
    for _ in range(25):
        xpath = dtd.query()
        with monkeypatch.context() as switched_off:
            switched_off.setattr(planner, "PLANNER_RULES", ())
            expected = without_rules.actual(xpath, "stream")
        assert judge.actual(xpath, "auto") == expected, xpath
        for result in (xmlrel.rewrite(xpath, dtd="random.dtd"), judge.store.rewrite(xpath)):
            if result.rules:
                changed += 1
            actual = judge.expected(result.xpath) if result.is_plain else judge.actual(result.xpath, "stream")
            assert actual == expected, (xpath, result)
    assert changed > 10


def test_a_second_load_that_breaks_a_constraint_is_noticed():
    store = stored("<r><seller><name>1</name><item>a</item></seller></r>")
    queries = {
        "//seller[name]/item": "drop true",
        "//seller~>item": "resolve related",
        "//item/seller": "prune impossible",
    }
    for xpath, rule in queries.items():
        assert store.explain(xpath).rewrites[0].startswith(rule)
    assert [texts(store, xpath) for xpath in queries] == [["a"], ["a"], []]
    store.load(b"<r><item>b<seller><item>c</item></seller></item></r>")
    assert [store.explain(xpath).rewrites for xpath in queries] == [[], [], []]
    assert [texts(store, xpath) for xpath in queries] == [["a"], ["a", "bc", "c"], ["c"]]
