"""The xpointer of an xi:include."""

import pytest
from support.oracle import texts
from support.xinclude import XI, book, expanded_by_lxml, exported_book, write_texts

import xmlrel
from xmlrel.reading.xinclude import splicer, xpointer_paths, xpointer_xpaths

PARTS = (
    '<!DOCTYPE parts [<!ATTLIST p k ID #IMPLIED>]><!--top--><parts xmlns:n="urn:n(1)">a'
    '<p k="one" r="x">1<q>i</q><q>j<q>k</q></q></p>b<!--c--><?pi d?>'
    '<p xml:id="глава·१ि" r="y" to="one">2</p><n:p n:r="x">3<q/></n:p><p r="x">4</p>'
    f'<xi:include {XI} href="more.xml"/></parts>'
)
MORE = '<!DOCTYPE m [<!ATTLIST m key ID #IMPLIED>]><m key="far">5</m>'
ONE_PASS = [
    "глава·१ि",
    "element(глава·१ि)",
    "xpointer(id('глава·१ि'))",
    "xpointer(/parts/*)",
    "xpath1(/parts/p)",
    "xpointer(/parts/node())",
    "xpointer(/parts/text())",
    "xpointer(/*/*/q[1])",
    "xpointer(/parts/p[@r='x'][2])",
    "xpointer(/parts/p[@k]/q/text())",
    "xpointer(id('one')/q)",
    "xpointer(id('one')/node())",
    "xpointer(/parts/m)",
    "xmlns(a=urn:n(1)) xpointer(/parts/a:*[@a:r = 'x'])",
    "xmlns(a=urn:other)xmlns(a=urn:n^(1^))xpointer(/parts/a:p)",
    "xpointer(/parts/none) element(/1/2) element(/1/1)",
]
WHOLE_TREE = [
    "xpointer(//q)",
    "xpointer(parts/p[last()])",
    "xpointer(/parts/p[2][@r='y'])",
    "xpointer(//p[q = 'i']/following-sibling::node())",
    "xpointer(//m | //p/text() | //comment())",
    "xpointer(id(//@to)/q[2])",
    "xpointer(id('глава·१ि one'))",
    "xpointer(//p[@r != 'id(^^)'])",
    "xmlns(a=urn:n(1))xpointer(//a:p/q)",
    "xpointer(//none)xpointer(//m)",
]


def load(store, pointer, fallback=""):
    include = f'[<xi:include href="parts.xml" xpointer="{pointer}">{fallback}</xi:include>]'
    write_texts({"parts.xml": PARTS, "more.xml": MORE, "b.xml": book(include)})
    return store.load("t/b.xml", name="book", xinclude=True)


def without_unused_prefix(xml):
    """Return the markup without the declaration that only xmlrel keeps where it is unused."""
    return xml.replace(' xmlns:n="urn:n(1)"', "")


@pytest.mark.parametrize("pointer", ONE_PASS + WHOLE_TREE)
def test_a_pointer_selects_what_lxml_selects(store, monkeypatch, pointer):
    if pointer in ONE_PASS:
        monkeypatch.delattr(xpointer_xpaths, "select_by_xpath")
    load(store, pointer)
    assert without_unused_prefix(exported_book(store)) == without_unused_prefix(expanded_by_lxml("t/b.xml"))


@pytest.mark.parametrize("pointer", ONE_PASS)
def test_a_pointer_selects_the_same_in_elements_that_are_still_growing(store, monkeypatch, pointer):
    monkeypatch.setattr(splicer, "_has_nothing_to_expand", lambda element: False)
    load(store, pointer)
    assert without_unused_prefix(exported_book(store)) == without_unused_prefix(expanded_by_lxml("t/b.xml"))


@pytest.mark.parametrize(
    ("pointer", "expected"),
    [
        ("far", "[5]"),
        ("xpointer(id('far')[1])", "[5]"),
        ("xpointer(/)", "[a1ijkb2345]"),
        ("xpointer(///) element(0) xpointer(/u:parts) x:y(a(b)^)c) element(one/1)", "[i]"),
    ],
)
def test_a_pointer_reaches_nested_ids_and_the_document_and_passes_over_bad_parts(store, pointer, expected):
    load(store, pointer)
    assert texts(store, "/b") == [expected]


def test_an_id_may_be_declared_with_a_prefix_or_in_another_script(store):
    doctype = "<!DOCTYPE r [<!ATTLIST часть ключ ID #IMPLIED><!ATTLIST n:e n:id ID #IMPLIED>]>"
    write_texts({"ids.xml": f'{doctype}<r xmlns:n="urn:n"><часть ключ="一">1</часть><n:e n:id="ที่">2</n:e></r>'})
    write_texts({"b.xml": book('<xi:include href="ids.xml" xpointer="ที่"/><xi:include href="ids.xml" xpointer="一"/>')})
    store.load("t/b.xml", xinclude=True)
    assert texts(store, "/b") == ["21"]


FAILURES = [
    ("absent", "finds no element"),
    ("xpointer(//absent)", "finds no element"),
    ("", "selects nothing"),
    ("xmlns(a=urn:a)", "selects nothing"),
    ("1st", "is malformed"),
    ("xpointer(/parts", "parenthesis is not closed"),
    ("xpointer(^a)", "circumflex"),
    ("element(/0)", r"malformed part element\(/0\)"),
    ("other(/parts)", r"unknown scheme other\(\)"),
    ("xpointer(/u:parts)", r"needs xmlns\(u=URI\)"),
    ("xpointer(//u:p)", "Undefined namespace prefix"),
    ("xpointer(count(//p))", "not an XPath 1.0 that selects nodes"),
    ("xpointer(//p[)", "not an XPath 1.0"),
    ("xpointer(id())", "takes one argument"),
    ("xpointer(string-range(//p, '1'))", "Unregistered function"),
]


@pytest.mark.parametrize(("pointer", "cause"), FAILURES)
def test_a_pointer_that_fails_goes_to_the_fallback_or_is_refused_with_its_cause(store, pointer, cause):
    with pytest.raises(xmlrel.LoadError, match=rf"book:1: xi:include of parts\.xml: xpointer=.*{cause}"):
        load(store, pointer)
    (note,) = load(store, pointer, "<xi:fallback>instead</xi:fallback>").notes
    assert note.endswith("its fallback was used.")
    assert texts(store, "/b") == ["[instead]"]


@pytest.mark.parametrize("pointer", ["xpointer(//p/@r)", "xpointer(/parts/namespace::n)"])
def test_a_pointer_at_an_attribute_or_a_namespace_is_an_error_despite_a_fallback(store, pointer):
    with pytest.raises(xmlrel.LoadError, match=r"book:1: .* cannot be included"):
        load(store, pointer, "<xi:fallback/>")


@pytest.mark.parametrize("pointer", ["xpointer(/b/c/*)", "xpointer(//c/*)"])
def test_a_pointer_into_its_own_document_sees_it_as_written(store, pointer):
    body = f'<c><xi:include href="more.xml"/><d>6</d></c><xi:include xpointer="{pointer}"/>'
    write_texts({"more.xml": MORE, "b.xml": book(body)})
    store.load("t/b.xml", xinclude=True)
    assert texts(store, "/b") == ["5656"]


@pytest.mark.parametrize("pointer", ["xpointer(/b/*)", "xpointer(//*)"])
def test_a_pointer_that_selects_its_own_include_is_a_loop(store, pointer):
    write_texts({"b.xml": book(f'<xi:include xpointer="{pointer}"/>')})
    with pytest.raises(xmlrel.LoadError, match="makes a loop"):
        store.load("t/b.xml", xinclude=True)


def test_a_path_of_child_steps_holds_only_a_part_of_the_file(store, monkeypatch):
    sizes = []
    step_selects = xpointer_paths._step_selects

    def measured(step, element, parent):
        if parent.matches % 500 == 0:
            sizes.append(len(element.getroottree().getroot()))
        return step_selects(step, element, parent)

    monkeypatch.setattr(xpointer_paths, "_step_selects", measured)
    write_texts({"long.xml": "<parts>" + f"<p>{'x' * 200}</p>" * 5000 + "</parts>"})
    write_texts({"b.xml": book('<xi:include href="long.xml" xpointer="xpointer(/parts/*)"/>')})
    store.load("t/b.xml", xinclude=True)
    assert store.query("count(/b/p)") == 5000
    assert max(sizes) < 1000


def test_selections_within_one_another_are_held_to_the_limit(store):
    write_texts({"deep.xml": "<a>" * 50 + "x" * 100_000 + "</a>" * 50})
    write_texts({"b.xml": book('<xi:include href="deep.xml" xpointer="xpointer(//a)"/>')})
    with pytest.raises(xmlrel.LoadError, match="expand past the limit"):
        store.load("t/b.xml", xinclude=True)


def test_includes_that_multiply_within_a_searched_tree_are_stopped(store):
    write_texts({"long.xml": book("x" * 100_000), "many.xml": book('<xi:include href="long.xml"/>' * 50 + "<end/>")})
    write_texts({"b.xml": book('<xi:include href="many.xml" xpointer="xpointer(//end)"/>')})
    with pytest.raises(xmlrel.LoadError, match="expand past the limit"):
        store.load("t/b.xml", xinclude=True)


def test_searching_one_file_many_times_counts_only_what_is_selected(store):
    write_texts({"long.xml": book("x" * 100_000 + "<term/>"), "glossary.xml": book('<xi:include href="long.xml"/>')})
    write_texts({"b.xml": book('<xi:include href="glossary.xml" xpointer="xpointer(//term)"/>' * 50)})
    store.load("t/b.xml", xinclude=True)
    assert store.query("count(/b/term)") == 50
