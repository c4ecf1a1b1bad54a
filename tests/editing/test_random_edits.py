"""Random series of edits leave the documents, and the answers to queries, that they do in lxml."""

import itertools
import random

from hypothesis import Phase, note, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from lxml import etree
from support.generators import ROUNDS, Expressions, document
from support.mirror import Mirror
from support.oracle import Oracle, canonical, exported, parse, stored

SEEDS = st.integers(0, 2**32)


def documents(sizes, regular):
    """A document shrinks by its size, which comes first, and is printed as its markup."""
    drawn = st.tuples(st.sampled_from(sizes), regular, SEEDS)

    def markup(choices):
        size, is_regular, seed = choices
        return document(random.Random(seed), size=size, regular=is_regular).decode()

    return drawn.map(markup)


INNER_NODES = ["/*/*", "/*//a", "/*//b", "/*//*", "/*//text()"]
INNER_NODES += ["/*//node()[not(self::comment() or self::processing-instruction())]"]
FEW_NODES = st.sampled_from([f"({inner})[position() mod {n} = 1]" for inner in INNER_NODES for n in (2, 5, 9, 15)])
RUNS_OF_NODES = st.sampled_from([f"({inner})[position() mod 7 < 4]" for inner in INNER_NODES])
"""Matches that are neighbours, or lie in each other."""
LARGE_MARKUP = documents([3, 25], st.just(True)).map(lambda xml: xml.removeprefix("<!--top-->"))
CROWDED = "1<a k='1'><b>2</b><b k='2'/>3<c><c>4</c></c></a><!--c-->5"
"""It has more tokens than a load leaves room for."""
VALUES = st.sampled_from(["", "1", "x", "long " * 25])
MARKUP = st.sampled_from(["", "x", "<a/>", "<!--c-->", "1<b k='2'>3</b>4", CROWDED, None, None]).flatmap(
    lambda small: LARGE_MARKUP if small is None else st.just(small)
)
EXPRESSIONS = st.sampled_from(["concat(@k, name(..))", "count(.//*)", "substring(preceding-sibling::*[1], 1, 120)"])
INITIAL_DOCUMENTS = documents([1, 15, 15, 15, 15, 15], st.booleans())
DOCUMENT_INDEXES = st.sampled_from(range(3))


class EditsMirroredInLxml(RuleBasedStateMachine):
    """After every edit, the store is sound, and has the documents and the answers that lxml has."""

    @initialize(xmls=st.tuples(INITIAL_DOCUMENTS, INITIAL_DOCUMENTS, INITIAL_DOCUMENTS), seed=SEEDS)
    def load(self, xmls, seed):
        self.store = stored(*(xml.encode() for xml in xmls))
        self.trees = [parse(xml.encode()) for xml in xmls]
        rng = random.Random(seed)
        queries = [Expressions(rng).path(1, absolute=True) for _ in range(4)]
        # The same queries come round again, so that a plan kept across an edit is put to the test.
        self.queries = itertools.cycle([*queries, "//a[b]", "//*[. = '1']", "//b[@k]/..", "//c/text()"])

    @rule(
        which=DOCUMENT_INDEXES,
        xpath=st.just("/*") | FEW_NODES.map("{}[self::*]".format),
        markup=MARKUP,
        position=st.sampled_from(["first", "last"]),
    )
    def insert_into(self, which, xpath, markup, position):
        self.edit(which, "insert", xpath, markup, position=position)

    @rule(which=DOCUMENT_INDEXES, xpath=FEW_NODES, markup=MARKUP, position=st.sampled_from(["before", "after"]))
    def insert_beside(self, which, xpath, markup, position):
        self.edit(which, "insert", xpath, markup, position=position)

    @rule(which=DOCUMENT_INDEXES, markup=MARKUP)
    def use_up_one_gap(self, which, markup):
        self.edit(which, "insert", "/*/*[1]", markup, position="after")

    @rule(which=DOCUMENT_INDEXES, xpath=FEW_NODES, position=st.sampled_from(["before", "after"]))
    def overfill_gaps(self, which, xpath, position):
        self.edit(which, "insert", f"({xpath})[position() < 4] | /*/*[last()]", CROWDED, position=position)

    @rule(which=DOCUMENT_INDEXES, xpath=FEW_NODES | RUNS_OF_NODES, markup=MARKUP)
    def replace(self, which, xpath, markup):
        self.edit(which, "replace", xpath, markup)

    @rule(which=DOCUMENT_INDEXES, xpath=FEW_NODES | RUNS_OF_NODES)
    def delete(self, which, xpath):
        self.edit(which, "delete", f"{xpath} | //@k[. = 1]")

    @rule(which=DOCUMENT_INDEXES, xpath=FEW_NODES | RUNS_OF_NODES, value=VALUES)
    def set(self, which, xpath, value):
        self.edit(which, "set", f"{xpath} | (//@*)[2]", value)

    @rule(which=DOCUMENT_INDEXES, xpath=FEW_NODES | RUNS_OF_NODES, name=st.sampled_from(["k", "new"]), value=VALUES)
    def set_attribute(self, which, xpath, name, value):
        self.edit(which, "set", f"{xpath}[self::*]", value, attribute=name)

    @rule(
        which=DOCUMENT_INDEXES,
        xpath=FEW_NODES | RUNS_OF_NODES,
        expression=EXPRESSIONS,
        attribute=st.sampled_from([None, "k"]),
    )
    def set_computed(self, which, xpath, expression, attribute):
        self.edit(which, "set", f"{xpath}[self::*]", expression, attribute=attribute, expr=True)

    @rule(
        which=DOCUMENT_INDEXES,
        xpath=FEW_NODES | RUNS_OF_NODES | st.just("//*"),
        name=st.sampled_from(["a", "b", "new"]),
    )
    def rename(self, which, xpath, name):
        self.edit(which, "rename", f"{xpath}[self::*] | //*[not(@{name})]/@k[. = 1]", name)

    @rule(
        which=DOCUMENT_INDEXES,
        xpath=FEW_NODES | RUNS_OF_NODES,
        prefix=st.sampled_from("yz"),
        uri=st.sampled_from(["urn:1", "urn:2"]),
    )
    def declare(self, which, xpath, prefix, uri):
        """lxml cannot add a declaration, so it is given the export, in which nothing else may have changed."""
        xpath = f"{xpath}[self::*]"
        name = f"document-{which + 1}"
        count = self.store.set(xpath, uri, attribute=f"xmlns:{prefix}", documents=[name])
        edited = parse(exported(self.store, name))
        # Exclusive canonical form leaves out the declarations that nothing uses.
        before = etree.tostring(self.trees[which], method="c14n", exclusive=True)
        assert etree.tostring(edited, method="c14n", exclusive=True) == before
        assert [node.nsmap[prefix] for node in edited.xpath(xpath)] == [uri] * count
        self.trees[which] = edited

    def edit(self, which, name, xpath, *arguments, **options):
        if len(self.trees[which].xpath("//*")) > 150:
            name = "delete"
            xpath = "/*/*/*/*"
            arguments = ()
            options = {}
            note(f"# The document has grown large, so that was done as delete({xpath!r}).")
        mirror = Mirror(self.trees[which])
        expression = arguments[0] if options.get("expr") else None
        expected = mirror.edit(xpath, lambda node: getattr(mirror, name)(node, *arguments, **options), expression)
        assert getattr(self.store, name)(xpath, *arguments, documents=[f"document-{which + 1}"], **options) == expected
        self.trees[which] = parse(etree.tostring(self.trees[which]))

    @invariant()
    def agrees_with_lxml(self):
        store = self.store
        assert store.check() == []
        assert [canonical(exported(store, each)) for each in store.docs()] == list(map(canonical, self.trees))
        oracle = Oracle(store, self.trees)
        for query in itertools.islice(self.queries, 3):
            oracle.verify(query)

    def teardown(self):
        if hasattr(self, "store"):
            self.store.close()


def test_random_edits_mirrored_in_lxml():
    phases = [Phase.generate, Phase.shrink]  # Explaining a failure would run it hundreds of times more.
    limits = settings(max_examples=12 * ROUNDS, stateful_step_count=26, phases=phases, report_multiple_bugs=False)
    run_state_machine_as_test(EditsMirroredInLxml, settings=limits)
