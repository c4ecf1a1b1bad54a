"""Loads, merges, edits, removal and the word index in any order, held to lxml, with every batch size made tiny."""

import copy
import itertools
import random
import re
import tempfile
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import Phase, note, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from lxml import etree
from support.generators import ROUNDS, Expressions
from support.mirror import Mirror
from support.oracle import Oracle, canonical, exported, parse
from support.thresholds import TINY

import xmlrel

TEXTS = ["oak", "oak", "ash", "old oak", "Elm ash", "1", "2", "", "Éik", "oak &amp; ash " * 10, "old elm tree " * 25]
KEYS = range(24)
PLAIN, MULTI = {}, {"multi": True}
SPLITS = [{"split": "i", "split_size": 1}, {"split": "i"}, {"split": "/*/*", "split_size": 100}]
READINGS = [PLAIN, PLAIN, MULTI, *SPLITS, MULTI | SPLITS[1]]
"""The options that say how a file becomes documents."""

RECORDS = [
    "//i",
    "//i[contains(a, 'o')]",
    "//i[@id mod 3 = 0]",
    "//i[a = 'oak']",
    "//i[not(b)]",
    "//i[count(*) > 2]",
    "//i[b/@k = 1 or starts-with(., 'o')]",
    "//b[@k = 2]/parent::i",
]
ELEMENTS = [
    "//i/a",
    "//i/*[last()]",
    "//i//*",
    "//i/a[contains(., 'a')] | //i//c",
    "//i/*[string-length() > 3]",
    "//i/b[@k = ../@id mod 3]",
    "//i/a/following-sibling::*[1]",
]
TEXT_NODES = ["//i//text()", "//i/*/text()[contains(., 'o')]"]
ATTRIBUTES = ["//i//@k", "//i//@k[. > 0]"]
"""Those four lists look no further than one record, so a split does not change what they find."""
ANCESTORS = ["/r/g", "//g[@n = 1]", "//g[not(title)]", "//g[i/a = 'ash']", "//g[count(i) > 2]", "/r/g[last()]"]

CROWDED = "old <a k='1'><b>oak</b><b k='2'/>ash<c><c>elm</c></c></a><!--c-->1"
"""It has more nodes than a load leaves room for."""
MARKUP = ["", " oak ", "<a>ash</a>", "<b k='1'>old <c>oak</c></b>", CROWDED]
VALUES = ["", "1", "oak", "ash tree " * 30]
EXPRESSIONS = ["concat(@k, ' ', name(..))", "count(.//*)", "substring(ancestor::i/a, 1, 120)"]
SEARCHES = ["oak", "ash -oak", '"old oak"', "el*", "eik OR 1", "old elm tree", '"tree old elm"']
MOST_ELEMENTS = 250

CHANCE = st.integers(0, 2**32).map(random.Random)
"""Hypothesis would draw the simplest documents and edits too often, and those fill no batch."""


def record(rng, key):
    children = [f"<a>{rng.choice(TEXTS)}</a>"]
    children += [f'<b k="{rng.randrange(3)}">{rng.choice(TEXTS)}</b>' for _ in range(rng.randrange(3))]
    if rng.random() < 0.3:
        children.append(f"<c>{rng.choice(TEXTS)} <b>oak</b> <!--note-->{rng.choice(TEXTS)}</c>")
    return f'<i id="{key}">{"".join(children)}</i>'


def document(rng):
    groups = []
    for number in range(rng.randint(1, 2)):
        title = rng.choice(["", "<title>old ash</title>"])
        records = "".join(record(rng, key) for key in rng.sample(KEYS, rng.randint(1, 5)))
        groups.append(f'<g n="{number}">{title}{records}</g>')
    return f"<r>{''.join(groups)}</r>"


def documents_for(rng, reading):
    return [document(rng) for _ in range(rng.randint(1, 3) if "multi" in reading else 1)]


def string_value(node):
    return str(node) if isinstance(node, str) else node.xpath("string()")


def tags_of(documents):
    """The canonical form of the documents, cut at each tag so that a failure shows where they differ."""
    return [tag for each in documents for tag in canonical(each).split(b"<")]


@dataclass
class LoadedFile:
    """What a file held when it was loaded, and the trees of its documents as they have been edited since."""

    xmls: list
    reading: dict
    trees: list


class StoreBesideLxml(RuleBasedStateMachine):
    """The model is `files`, in load order. It keeps a split document whole, since a split must change no edit."""

    def __init__(self, engine):
        super().__init__()
        self.engine = engine
        self.scratch = tempfile.TemporaryDirectory(dir=".")
        self.folder = Path(Path(self.scratch.name).name)
        (self.folder / "synced").mkdir()
        self.store = xmlrel.open(self.folder / "db.sqlite")
        self.files = {}
        self.synced_xmls = {}
        self.sync_reading = PLAIN
        self.is_indexed = False

    def teardown(self):
        self.store.close()
        self.scratch.cleanup()

    @initialize(rng=CHANCE)
    def begin(self, rng):
        self.load(rng)
        if rng.random() < 0.6:
            self.index(drop=False)
        # The same queries come round again, so that a plan kept across a write is put to the test.
        self.queries = itertools.cycle(rng.sample(RECORDS + ELEMENTS + TEXT_NODES + ATTRIBUTES, 5))
        self.random_queries = itertools.cycle([Expressions(rng).path(1, absolute=True) for _ in range(5)])
        self.searches = itertools.cycle(rng.sample(list(itertools.product(SEARCHES, [None, "//i", "//b"])), 5))

    @property
    def trees(self):
        return [tree for file in self.files.values() for tree in file.trees]

    @property
    def has_split(self):
        return any("split" in file.reading for file in self.files.values())

    def found(self, xpath):
        return [node for tree in self.trees for node in tree.xpath(xpath)]

    def note_load(self, name, xmls, reading):
        note(f"# {name} is loaded with {reading}: {xmls}")
        self.files.pop(name, None)
        self.files[name] = LoadedFile(xmls, reading, [parse(xml.encode()) for xml in xmls])

    @rule(rng=CHANCE)
    def load(self, rng):
        path, reading = self.folder / rng.choice(["one.xml", "two.xml"]), rng.choice(READINGS)
        xmls = documents_for(rng, reading)
        path.write_text("\n".join(xmls), "utf-8")
        self.store.load(path, replace=True, **reading)
        self.note_load(path.as_posix(), xmls, reading)

    @rule(rng=CHANCE)
    def sync(self, rng):
        """Write one file, perhaps delete the other, and perhaps read them in another way."""
        written, other = (f"{self.folder}/synced/{name}" for name in rng.sample(["a.xml", "b.xml"], 2))
        if rng.random() < 0.4:
            self.sync_reading = rng.choice(READINGS)
        reading = self.sync_reading
        self.synced_xmls[written] = documents_for(rng, reading)
        Path(written).write_text("\n".join(self.synced_xmls[written]), "utf-8")
        if other in self.synced_xmls and (rng.random() < 0.3 or len(self.synced_xmls[other]) > 1):
            Path(other).unlink()
            del self.synced_xmls[other]
            self.files.pop(other, None)

        self.store.load(self.folder / "synced", sync=True, **reading)
        for name, xmls in sorted(self.synced_xmls.items()):
            loaded = self.files.get(name)
            if loaded is None or (loaded.xmls, loaded.reading) != (xmls, reading):
                self.note_load(name, xmls, reading)

    @precondition(lambda self: len(self.files) > 1)
    @rule(rng=CHANCE)
    def remove(self, rng):
        name = rng.choice(list(self.files))
        note(f"# {name} is removed")
        for whole in self.whole_documents(name):
            self.store.remove(whole)
        del self.files[name]

    @rule(drop=st.sampled_from([False, False, True]))
    def index(self, drop):
        assert self.store.index(drop=drop) == self.is_indexed
        self.is_indexed = not drop

    def perhaps_reopen(self, rng):
        """A new connection has no temporary tables and no plans yet, as in a command."""
        if rng.random() < 0.3:
            note("# The store is opened again")
            self.store.close()
            self.store = xmlrel.open(self.folder / "db.sqlite")

    @precondition(lambda self: self.found("/r/g/i"))
    @rule(rng=CHANCE)
    def merge(self, rng):
        self.perhaps_reopen(rng)
        updates = {str(key): record(rng, key) for key in rng.sample(KEYS, rng.randint(1, 8))}
        unchanged = rng.choice(self.found("/r/g/i"))
        updates[unchanged.get("id")] = etree.tostring(unchanged, encoding="unicode", with_tail=False)
        gone = [str(key) for key in rng.sample(KEYS, rng.randint(0, 4))]
        source = f"<r><g>{''.join(updates.values())}</g>{''.join(f'<gone>{key}</gone>' for key in gone)}</r>"
        xpaths = {"records": rng.choice(["//i", "/r/g/i", "//i[@id >= 0]"]), "key": rng.choice(["@id", "string(@id)"])}
        note(f"# merge {source} with {xpaths}")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the store repeats", xmlrel.XmlrelWarning)
            report = self.store.merge(source.encode(), deleted="//gone", engine=self.engine, **xpaths)

        stored = self.found(xpaths["records"])
        kept = {key: xml for key, xml in updates.items() if key not in gone}
        stored_keys = {node.get("id") for node in stored}
        new = [xml for key, xml in kept.items() if key not in stored_keys]
        assert (report.added, report.replaced + report.unchanged) == (len(new), len(kept) - len(new))
        last = self.found("/r/g/i")[-1]
        for tree in self.trees:
            Mirror.wrap_texts(tree.getroot())
        for xml in reversed(new):
            last.addnext(etree.fromstring(xml))
        for node in stored:
            key = node.get("id")
            if key in kept:
                node.addprevious(etree.fromstring(kept.pop(key)))
            if key in updates or key in gone:
                node.getparent().remove(node)
        for tree in self.trees:
            etree.strip_tags(tree, "TEXT")
        self.parse_again()

    @rule(rng=CHANCE)
    def insert(self, rng):
        position = rng.choice(["first", "last", "before", "after"])
        xpath = rng.choice(RECORDS + ELEMENTS + (TEXT_NODES if position in ("before", "after") else []))
        self.edit(rng, "insert", xpath, rng.choice(MARKUP), position=position)

    @rule(rng=CHANCE)
    def replace(self, rng):
        if rng.random() < 0.3:
            self.edit(rng, "replace", rng.choice(RECORDS), record(rng, rng.choice(KEYS)))
        else:
            self.edit(rng, "replace", rng.choice(ELEMENTS + TEXT_NODES), rng.choice(MARKUP))

    @rule(rng=CHANCE)
    def delete(self, rng):
        self.edit(rng, "delete", rng.choice(RECORDS[1:] + ELEMENTS + TEXT_NODES + ATTRIBUTES))

    @rule(rng=CHANCE)
    def set(self, rng):
        attribute = rng.choice([None, "k", "new"])
        if rng.random() < 0.4:
            self.edit(rng, "set", rng.choice(ELEMENTS), rng.choice(EXPRESSIONS), attribute=attribute, expr=True)
        else:
            xpaths = RECORDS + ELEMENTS if attribute else ELEMENTS + TEXT_NODES + ATTRIBUTES
            self.edit(rng, "set", rng.choice(xpaths), rng.choice(VALUES), attribute=attribute)

    @rule(rng=CHANCE)
    def rename(self, rng):
        self.edit(rng, "rename", rng.choice(RECORDS[1:] + ELEMENTS), rng.choice(["a", "b", "new"]))

    @rule(rng=CHANCE)
    def edit_ancestors(self, rng):
        """An edit of an element that a split has cut does what it would do unsplit, or is refused."""
        name, arguments, options = rng.choice(
            [
                ("delete", [], {}),
                ("rename", ["h"], {}),
                ("set", ["oak"], {"attribute": "k"}),
                ("insert", ["<title>elm</title>"], {"position": rng.choice(["first", "last", "before", "after"])}),
            ]
        )
        xpath = rng.choice(ANCESTORS)
        note(f"# {name} {xpath} {arguments} {options}")
        try:
            getattr(self.store, name)(xpath, *arguments, engine=self.engine, **options)
        except xmlrel.EditError as error:
            assert self.has_split and "split" in str(error)
        else:
            self.edit_model(self.trees, name, xpath, arguments, options)

    def edit(self, rng, name, xpath, *arguments, **options):
        """Edit one file or all of them. Now and then the edit is a dry run, or its transaction fails."""
        self.perhaps_reopen(rng)
        if len(self.found("//*")) > MOST_ELEMENTS:
            name, xpath, arguments, options = "delete", "//i/*/* | //i/*[position() > 2] | /r/*/*[@k]/*", (), {}
        chosen = rng.choice([None, None, *self.files])
        trees = self.files[chosen].trees if chosen else self.trees
        asking = {"engine": self.engine, "documents": self.whole_documents(chosen) if chosen else None}
        outcome = rng.choices(["done", "dry run", "rolled back"], weights=[8, 1, 1])[0]
        note(f"# {name} {xpath} {arguments} {options} {asking}: {outcome}")

        method = getattr(self.store, name)
        expected = self.edit_model(
            trees if outcome == "done" else copy.deepcopy(trees), name, xpath, arguments, options
        )
        if outcome == "rolled back":
            with pytest.raises(ZeroDivisionError), self.store.transaction():
                assert method(xpath, *arguments, **options, **asking) == expected
                raise ZeroDivisionError
        else:
            assert method(xpath, *arguments, dry_run=outcome == "dry run", **options, **asking) == expected

    def edit_model(self, trees, name, xpath, arguments, options):
        expression = arguments[0] if options.get("expr") else None
        matches = 0
        for tree in trees:
            mirror = Mirror(tree)
            change = getattr(mirror, name)
            matches += mirror.edit(xpath, lambda node, change=change: change(node, *arguments, **options), expression)
        self.parse_again()
        return matches

    def parse_again(self):
        """Join the texts that have come to meet, which lxml would keep as two nodes."""
        for file in self.files.values():
            file.trees = [parse(etree.tostring(tree)) for tree in file.trees]

    def whole_documents(self, file_name):
        """The names of a file's documents, where one name stands for all the pieces of a split one."""
        names = [each.name for each in self.store.docs() if each.name.partition("#")[0] == file_name]
        if "split" in self.files[file_name].reading:
            names = [name.rpartition("#")[0] for name in names]
        return list(dict.fromkeys(names))

    @invariant()
    def agrees_with_the_model(self):
        assert self.store.check() == []
        self.compare_exports()
        self.compare_queries()
        self.compare_tables()
        pieces = {each.name: exported(self.store, each) for each in self.store.docs()}
        with suppress(xmlrel.UnsupportedError if self.engine == "sql" else ()):
            judge = Oracle(self.store, [parse(xml) for xml in pieces.values()])
            judge.verify(next(self.random_queries), engines=[self.engine])
        if self.is_indexed:
            self.compare_searches(pieces)

    def compare_exports(self):
        stored_files = dict.fromkeys(each.name.partition("#")[0] for each in self.store.docs())
        assert list(stored_files) == list(self.files)
        for name, file in self.files.items():
            exports = [exported(self.store, whole) for whole in self.whole_documents(name)]
            assert tags_of(exports) == tags_of(file.trees), name

    def compare_queries(self):
        xpath = next(self.queries)
        expected = [string_value(node) for node in self.found(xpath)]
        assert list(self.store.query(xpath, engine=self.engine).texts()) == expected, xpath
        assert list(self.store.query(xpath, engine=self.engine).limit(2).texts()) == expected[:2], xpath
        counts = {row["value"]: row["count"] for row in self.store.values(xpath, engine=self.engine)}
        assert counts == Counter(expected), xpath

        has_oak = re.compile(r"\boak\b")
        expected = [text for text in map(string_value, self.found("//i/*[not(*)]")) if has_oak.search(text)]
        found = self.store.query("//i/*[not(*)][contains-text(., 'oak')]", engine=self.engine)
        assert list(found.texts()) == expected

    def compare_tables(self):
        rows = self.store.table("//i", {"id": "@id", "b[]": "b", "size": "count(.//*)"}, engine=self.engine)
        assert [tuple(row.values()) for row in rows] == [
            (node.get("id"), [string_value(child) for child in node.xpath("b")], node.xpath("count(.//*)"))
            for node in self.found("//i")
        ]

    def compare_searches(self, pieces):
        words, within = next(self.searches)
        with xmlrel.open(":memory:") as unindexed:
            for name, xml in pieces.items():
                unindexed.load(xml, name=name)
            scanned = list(unindexed.search(words, within=within, engine=self.engine))
            hits = self.store.search(words, within=within, engine=self.engine)
            indexed = list(hits)
            assert hits.notes == []
            assert described(indexed) == described(scanned), (words, within)
        longest_passage = max((len(string_value(node)) for node in self.found("//*[text()] | //@*")), default=0)
        if longest_passage < TINY["storage.fulltext.rows"]["ROW_CHARACTERS"]:  # Longer ones may score apart.
            assert [hit.score for hit in indexed] == pytest.approx([hit.score for hit in scanned])


def described(hits):
    return sorted((hit.document, hit.path, hit.node.text, hit.snippet) for hit in hits)


@pytest.mark.parametrize("engine", ["auto", "sql", "stream"])
def test_any_run_of_writes_leaves_what_lxml_has(tiny_sizes, engine):
    def machine():
        return StoreBesideLxml(engine)

    if ROUNDS == 1:
        machine = seed(engine)(machine)  # Each engine has runs of its own.
    phases = [Phase.generate, Phase.shrink] if ROUNDS > 1 else [Phase.generate]  # Shrinking takes minutes.
    limits = settings(max_examples=8 * ROUNDS, stateful_step_count=15, phases=phases, report_multiple_bugs=False)
    run_state_machine_as_test(machine, settings=limits)
