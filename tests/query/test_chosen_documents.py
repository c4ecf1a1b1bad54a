"""What the whole store's counts prove must not decide a query that sees only some of its documents, or none."""

import random

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import additions
from support.generators import Expressions, document, seeds
from support.oracle import parse, same

import xmlrel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ENGINES = ("auto", "stream")
RECORD = b'<r k="1" xml:lang="en"><a xml:id="x">oak</a></r>'


class Marked(Expressions):
    """Puts braces round each path that starts at the documents. Many are ones that the counts can decide."""

    def path(self, depth, absolute=False):
        if not absolute:
            return super().path(depth)
        if self.rng.random() < 0.5:
            return "{" + self.rng.choice(["/*", "/a", "/b", "//a", "//*", "/*/*", "/node()", "/*[*]", "//@k"]) + "}"
        return "{" + super().path(depth, absolute=True) + "}"

    def outermost(self):
        return self.rng.choice([self.boolean, self.boolean, self.number, self.string, self.nodes])(2, absolute=True)


def unmarked(marked):
    return marked.replace("{", "").replace("}", "")


def load(store, documents):
    for name, xml in documents.items():
        store.load(xml, name=name)


def answer(store, xpath, **options):
    found = store.query(xpath, **options)
    if isinstance(found, xmlrel.NodeSet):
        nodes = list(found)
        assert found.count() == len(nodes), xpath
        return [node.text for node in nodes if node.kind != "document"]  # lxml leaves those out.
    return list(found) if isinstance(found, xmlrel.Values) else found


def by_lxml(xml, xpath):
    found = parse(xml).xpath(xpath)
    if isinstance(found, list):
        return [str(node) if isinstance(node, str) else text_of(node) for node in found]
    return str(found) if isinstance(found, str) else found


def text_of(node):
    return node.xpath("string()") if isinstance(node.tag, str) else node.text or ""


def random_documents(rng):
    """Often they are all alike, so that the counts prove a great deal."""
    texts = [document(rng, size=10, regular=rng.random() < 0.5) for _ in range(rng.randint(1, 4))]
    are_alike = rng.random() < 0.4
    return {f"{number}.xml": texts[0] if are_alike else xml for number, xml in enumerate(texts)}


@pytest.mark.parametrize("seed", seeds(12))
def test_random_queries_on_random_documents_against_lxml(seed, store):
    rng = random.Random(seed)
    documents = random_documents(rng)
    make = Marked(rng)
    load(store, documents)
    for _ in range(30):
        chosen = sorted(rng.sample(list(documents), rng.randint(0, len(documents))))
        marked = make.outermost()
        if not chosen:
            wanted = {unmarked(marked): by_lxml(RECORD, marked.replace("{", "(").replace("}", ")[false()]"))}
        elif len(chosen) == 1:
            wanted = {unmarked(marked): by_lxml(documents[chosen[0]], unmarked(marked))}
        else:
            path = unmarked(make.path(2, absolute=True))
            texts = [text for name in chosen for text in by_lxml(documents[name], path)]
            count = sum(by_lxml(documents[name], f"count({path})") for name in chosen)
            wanted = {path: texts, f"count({path})": count, f"not({path})": not count}
        for xpath, value in wanted.items():
            for engine in ENGINES:
                assert same(answer(store, xpath, documents=chosen, engine=engine), value), (xpath, chosen, engine)


@pytest.mark.parametrize("seed", seeds(6))
def test_choosing_documents_is_like_removing_the_others(seed):
    """The queries are also asked before each removal, so that a plan which outlived it would be used."""
    rng = random.Random(seed)
    documents = random_documents(rng)
    xpaths = [unmarked(Marked(rng).outermost()) for _ in range(12)]
    with xmlrel.open(":memory:") as whole, xmlrel.open(":memory:") as shrinking:
        load(whole, documents)
        load(shrinking, documents)
        left = rng.sample(list(documents), len(documents))
        while True:
            for xpath in xpaths:
                for engine in ENGINES:
                    chosen = answer(whole, xpath, documents=left, engine=engine)
                    assert same(chosen, answer(shrinking, xpath, engine=engine)), (xpath, left, engine)
            if not left:
                break
            shrinking.remove(left.pop())


@given(additions.documents(), additions.expressions("any", at_top=True), st.sets(st.sampled_from(additions.NAMES)))
def test_xpath_2_on_chosen_documents_answers_as_on_a_store_of_only_those(texts, xpaths, chosen):
    xpath, _ = xpaths
    assume("collection(" not in xpath and "doc(" not in xpath)
    with xmlrel.open(":memory:") as whole, xmlrel.open(":memory:") as part:
        additions.load(whole, texts)
        additions.load(part, {name: text for name, text in texts.items() if name in chosen})
        wanted = answer(part, xpath, engine="stream")
        for engine in ENGINES:
            assert same(answer(whole, xpath, documents=chosen, engine=engine), wanted)


FROM_NO_DOCUMENT = {
    "boolean(/r)": False,
    "boolean(r/a)": False,
    "boolean(/)": False,
    "boolean(.)": False,
    "boolean(current())": False,
    "not(/r)": True,
    "count(/r)": 0.0,
    "count(/)": 0.0,
    "count(/r) > 0": False,
    "count(/r) = 0": True,
    "exists(//a)": False,
    "empty(/r/@k)": True,
    "/r or /s": False,
    "/r = true()": False,
    ". = ''": False,
    "name(/*)": "",
    "name() = ''": True,
    "lang('en')": False,
    "count(id('x'))": 0.0,
    "contains-text(., '-ash')": False,
    "if (/r) then 'some' else 'none'": "none",
    "(1, 2)[current()/r]": [],
    "(boolean(/r), 1 = 1)": [False, True],
}


@pytest.mark.parametrize("case", ["none chosen", "never loaded", "all removed"])
@pytest.mark.parametrize("shards", [None, 2])
def test_no_path_leads_anywhere_from_no_document(case, shards):
    with xmlrel.open("db", shards=shards) as store:
        if case != "never loaded":
            load(store, {"a.xml": RECORD})
            assert store.query("boolean(/r)") is True
        if case == "all removed":
            store.remove("a.xml")
        for engine in ENGINES:
            options = {"documents": [] if case == "none chosen" else None, "engine": engine}
            assert {xpath: answer(store, xpath, **options) for xpath in FROM_NO_DOCUMENT} == FROM_NO_DOCUMENT
            assert list(store.table("/r", {"k": "@k"}, **options)) == []
            assert list(store.match("//r/a", **options)) == []
        assert list(store.search("oak", documents=options["documents"])) == []


def test_named_documents_are_reached_from_no_document(store, engine):
    load(store, {"a.xml": RECORD})
    options = {"documents": [], "engine": engine}
    assert store.query("count(collection()/r[/r][.])", **options) == 1
    assert store.query("count(doc('a.xml')/r[current()])", **options) == 0
    assert store.query("boolean(collection()/r) and not(/r)", **options) is True
    assert list(store.table("collection()/r", {"has": "boolean(/r/a)", "k": "current()/@k"}, **options)) == [
        {"has": True, "k": "1"}
    ]
    assert store.query("collection()/r", **options).first().query("boolean(/r)") is True


def test_one_node_in_each_document_is_several_in_all_of_them(store, engine):
    xpath = "count(collection()//a[current()/r/@k eq '1'])"
    load(store, {"a.xml": RECORD})
    assert store.query(xpath, engine=engine) == 1
    load(store, {"b.xml": RECORD})
    assert store.query(xpath, documents="b.xml", engine=engine) == 2
    with pytest.raises(xmlrel.XPathError, match="one value is needed"):
        store.query(xpath, engine=engine)


@pytest.mark.parametrize("is_indexed", [False, True])
def test_edits_and_searches_see_no_document_when_none_is_chosen(store, is_indexed):
    load(store, {"a.xml": RECORD})
    if is_indexed:
        store.index()
    assert store.delete("if (/r) then collection()//a else /..", documents=[]) == 0
    assert list(store.search("oak", documents=[])) == []
    assert len(list(store.search("oak"))) == 1


def test_a_glob_chooses_documents_unless_it_is_a_name(store):
    for name in ("in/a1.xml", "a2.xml", "ba.xml", "a[2].xml"):
        store.load(b"<r/>", name=name)

    def chosen(glob):
        return [node.document for node in store.query("/r", documents=glob)]

    assert chosen("a?.xml") == ["in/a1.xml", "a2.xml"]
    assert chosen("in/*") == ["in/a1.xml"]
    assert chosen("a[2].xml") == ["a[2].xml"]
    with pytest.raises(xmlrel.StoreError, match=r"no document matches z\*"):
        chosen("z*")
