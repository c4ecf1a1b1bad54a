"""Each rule on its fixtures, and all of them on documents generated from random DTDs."""

import random
from pathlib import Path

import pytest
from lxml import etree
from support.generators import seeds
from support.oracle import oracle, stored, texts
from support.processes import ROOT

import xmlrel
from xmlrel.plan.dtd_graph import DtdGraph, read_dtd
from xmlrel.plan.rewrites import RULES
from xmlrel.query import planner
from xmlrel.xpath.checker import check
from xmlrel.xpath.printer import show

AUCTION = ROOT / "examples/auction.dtd"
FIXTURES = [
    pytest.param(rule, before, after, id=f"{rule.__name__}: {title}")
    for rule in RULES
    for title, before, after in (
        line.split("\t") for line in (ROOT / f"tests/plan/rewrites/{rule.__name__}.tsv").read_text().splitlines()
    )
]


@pytest.mark.parametrize(("rule", "before", "after"), FIXTURES)
def test_fixtures(rule, before, after):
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


class RandomDtd:
    """Required parts only ever name later elements, so that every document can end."""

    def __init__(self, rng):
        self.rng, self.names = rng, list("abcdefg")
        self.attributes = {name: rng.choice(["#REQUIRED", "#IMPLIED", None]) for name in self.names}
        self.models = {name: self.model(self.names[index + 1 :]) for index, name in enumerate(self.names)}

    def model(self, later):
        rng = self.rng
        if not later or (len(later) < 6 and rng.random() < 0.2):
            return rng.choice(["EMPTY", "(#PCDATA)", "(#PCDATA)", "ANY" if rng.random() < 0.3 else "EMPTY"])
        parts = [
            (name, rng.choice(["", "", "?", "*", "+"]))
            for name in rng.sample(later, min(len(later), rng.randint(1, 3)))
        ]
        if rng.random() < 0.15:
            parts.append((rng.choice([name for name in self.names[1:] if name not in dict(parts)]), "?"))
        return rng.choice(",,|"), parts

    def text(self):
        written = {
            n: m if isinstance(m, str) else "(" + m[0].join(map("".join, m[1])) + ")" for n, m in self.models.items()
        }
        lists = (f"<!ATTLIST {name} k CDATA {default}>" for name, default in self.attributes.items() if default)
        return "".join((*(f"<!ELEMENT {name} {model}>" for name, model in written.items()), *lists))

    def element(self, name, depth=0):
        rng, model = self.rng, self.models[name]
        if isinstance(model, str):
            content = {"EMPTY": "", "ANY": self.element(rng.choice(self.names), depth + 2) if depth < 4 else ""}.get(
                model, "x"
            )
        else:
            most = 2 if depth < 4 else 0
            counts = {"": (1, 1), "?": (0, min(most, 1)), "*": (0, most), "+": (1, max(most, 1))}
            parts = model[1] if model[0] == "," else [rng.choice(model[1])]
            content = "".join(
                self.element(child, depth + 1) for child, occur in parts for _ in range(rng.randint(*counts[occur]))
            )
        has_k = self.attributes[name] == "#REQUIRED" or (self.attributes[name] and rng.random() < 0.5)
        return f"<{name}{' k=' + repr('1') if has_k else ''}>{content}</{name}>"

    def query(self):
        rng, name, text = self.rng, "a", "/a"
        for _ in range(rng.randint(1, 4)):
            model = self.models[name]
            if isinstance(model, str) or rng.random() < 0.25:
                text += rng.choice(["//", "~>", "~>", "/samepath::", "/ancestor::", "/"]) + (
                    name := rng.choice(self.names)
                )
            else:
                text += "/" + (name := rng.choice(model[1])[0])
            other, third = rng.choices(self.names, k=2)
            tests = [
                "1",
                "last()",
                "@k",
                other,
                f".//{other}",
                f"not({other})",
                f"ancestor::{other}",
                f"parent::{other}",
            ]
            tests += [
                f"{other}/{third}",
                f".~>{other}",
                f"{other} or {third}",
                f"{other} and @k",
                "text()",
                "*",
                f"//{other}",
            ]
            text += f"[{rng.choice(tests)}]" if rng.random() < 0.35 else ""
        return text


@pytest.mark.parametrize("seed", seeds(25))
def test_no_rewrite_changes_an_answer(seed, monkeypatch):
    dtd = RandomDtd(random.Random(seed))
    Path("random.dtd").write_text(dtd.text())
    documents = [dtd.element("a") for _ in range(3)]
    assert all(etree.DTD("random.dtd").validate(etree.fromstring(xml)) for xml in documents)
    judge, plain = oracle(*documents), oracle(*documents)
    changed = 0
    for _ in range(25):
        xpath = dtd.query()
        with monkeypatch.context() as switched_off:
            switched_off.setattr(planner, "PLANNER_RULES", ())
            expected = plain.actual(xpath, "stream")
        assert judge.actual(xpath, "auto") == expected, xpath
        for result in (xmlrel.rewrite(xpath, dtd="random.dtd"), judge.store.rewrite(xpath)):
            changed += bool(result.rules)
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
    assert [store.explain(xpath).rewrites[0][: len(rule)] for xpath, rule in queries.items()] == list(queries.values())
    assert [texts(store, xpath) for xpath in queries] == [["a"], ["a"], []]
    store.load(b"<r><item>b<seller><item>c</item></seller></item></r>")
    assert [store.explain(xpath).rewrites for xpath in queries] == [[], [], []]
    assert [texts(store, xpath) for xpath in queries] == [["a"], ["a", "bc", "c"], ["c"]]
