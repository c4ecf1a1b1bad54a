"""Change stores by hand in every simple way, and use them in every way."""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import xmlrel

LONG = "long text " * 120
FILES = {
    "a.xml": f"""<!DOCTYPE r SYSTEM "r.dtd"><!--top--><r xmlns:n="urn:n">
        <i id="a" n:k="1"><t>oak tree</t><p>2</p></i>
        <i id="b" big="{LONG}"><t>o<b>a</b>k <?pi x?>ash</t><p>3</p><n:e/></i>
        <i id="c"><t>{LONG}</t><p>5</p></i></r>""",
    "b.xml": "<r><i id='d'><t>elm</t><p>7</p></i></r>",
    "parts.xml": "<r><g k='v'><i id='e'><t>fir</t></i><i id='f'><t>yew</t></i><i id='g'><t>oak</t></i></g></r>",
    "r.dtd": "<!ATTLIST i id ID #IMPLIED>",
}
VALUES = [
    "NULL", "'x'", "x'ff00'", "CAST(x'ff41' AS TEXT)", "CAST({} AS BLOB)", "{} + 0.5", "1e300", "0", "-5", "{} + 1",
    "{} - 1", "9999", "2000000000", "4611686018427387903", "9223372036854775807", "-9223372036854775808",
]  # fmt: skip
CIRCLES = [
    "UPDATE Path SET parentid = pathid WHERE name = 'i'",
    "UPDATE Path SET parentid = (SELECT max(pathid) FROM Path) WHERE pathid = 0",
    "UPDATE Path SET parentid = (SELECT min(pathid) FROM Path WHERE name = 't') WHERE name = 'r'",
    'UPDATE Element SET parentorder = "order"',
    'UPDATE Element SET parentorder = "order" WHERE depth = 2',
    'UPDATE Element SET parentorder = "order" + 16 WHERE depth = 1',
]


def make_store(path, **options):
    """A store with a DTD, namespaces, long texts, pieces, a word index and, in one file, a table of the user's."""
    for name, text in FILES.items():
        Path(name).write_text(text)
    with xmlrel.open(path, **options) as store:
        store.load(["a.xml", "b.xml"], sync=True)
        store.load("parts.xml", split="i", split_size=1)
        store.index()
        if not options.get("shards"):
            store.table("//i", into="mine")


def change(path, script):
    """Return whether SQLite allowed it."""
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA synchronous = OFF")
        try:
            connection.executescript(f"BEGIN; {script}; COMMIT")
        except sqlite3.DatabaseError:
            return False
    return True


def changes(path):
    """SQL for each change to a database: to a cell, to a whole column, to rows and to the schema."""
    with closing(sqlite3.connect(path)) as connection:
        objects = connection.execute("SELECT type, name FROM sqlite_schema WHERE sql NOTNULL ORDER BY 2").fetchall()
        for kind, name in objects:
            yield f"DROP {kind} {name}"
            if kind == "table":
                columns = connection.execute(f"PRAGMA table_info({name})").fetchall()
                count = connection.execute(f"SELECT count(*) FROM {name}").fetchone()[0]
                yield from _table_changes(name, columns, count)
    yield from CIRCLES


def _table_changes(table, columns, count):
    key = ", ".join(f'"{column[1]}"' for column in columns if column[5]) or "rowid"
    rows = [f"({key}) IN (SELECT {key} FROM {table} LIMIT 1 OFFSET {offset})" for offset in range(count)]
    unconstrained = f"""PRAGMA legacy_alter_table = ON; CREATE TABLE copy AS SELECT * FROM {table};
        DROP TABLE {table}; ALTER TABLE copy RENAME TO {table}"""
    yield f"ALTER TABLE {table} ADD COLUMN extra"
    yield f"{unconstrained}; INSERT INTO {table} SELECT * FROM {table}"
    for where in ("1", *rows):
        yield f"DELETE FROM {table} WHERE {where}"
        yield f"INSERT INTO {table} SELECT * FROM {table} WHERE {where}"
    for column in (f'"{each[1]}"' for each in columns):
        yield f"ALTER TABLE {table} DROP COLUMN {column}"
        yield f"ALTER TABLE {table} RENAME COLUMN {column} TO other"
        yield f"{unconstrained}; UPDATE {table} SET {column} = NULL"
        for value in VALUES:
            for where in ("1", *rows):
                yield f"UPDATE {table} SET {column} = {value.format(column)} WHERE {where}"


def manifests(text):
    """Each text of a manifest with one entry changed or left out."""
    data = json.loads(text)
    values = [None, "x", -1, 0, 1.5, float("inf"), 10**30, [], {}]
    for key in data:
        yield json.dumps({name: value for name, value in data.items() if name != key})
        yield from (json.dumps(data | {key: value}) for value in values)
    for file in data["files"]:
        yield json.dumps(data | {"files": {name: first for name, first in data["files"].items() if name != file}})
        yield from (json.dumps(data | {"files": data["files"] | {file: value}}) for value in values)
    yield from ("", "[]", "[" * 100_000, text[:-5])


QUERIES = [
    "/", "//*", "//@*", "//text()", "//i[p > 2]/t", "//t[contains(., 'oak')]/ancestor::*", "//p/preceding::node()",
    "//t/following::*", "//p/preceding-sibling::*[1]", "//i[last()]/..", "id('b')", "sum(//p)",
    "string(/)", "//i[contains-text(., 'oak')]/@id", "//i/string(t)",
]  # fmt: skip


def _query(xpath, engine):
    def use(store):
        answer = store.query(xpath, engine=engine)
        if isinstance(answer, xmlrel.NodeSet):
            return answer.count(), list(answer.texts()), list(answer.markup())
        return list(answer) if isinstance(answer, xmlrel.Values) else answer

    return use


def _of_nodes(read):
    return lambda store: [read(node) for node in list(store.query("/* | //i | //i/@id | //t/text()"))[:8]]


def _export(name):
    def use(store):
        store.export(name, file := io.BytesIO())
        return file.getvalue()

    return use


def _fresh(name):
    shutil.rmtree(name, ignore_errors=True)
    return name


READS = {
    **{f"{xpath} in {engine}": _query(xpath, engine) for xpath in QUERIES for engine in ("sql", "stream")},
    "namespaces": _query("//namespace::*", "auto"),
    "nodes": _of_nodes(lambda node: (node.path, node.document, node.order, node.text, node.xml, node.attrib)),
    "trail": _of_nodes(lambda node: (node.trail(), node.excerpt(9), node.query("count(.//*)"))),
    "to_lxml": _of_nodes(lambda node: type(node.to_lxml())),
    "dicts": lambda store: list(store.query("//i").dicts()),
    "export": _export("a.xml"),
    "export pieces": _export("parts.xml"),
    "export all": lambda store: store.export(to=_fresh("out"), cdata="t"),
    "docs": lambda store: store.docs(),
    "paths": lambda store: str(store.paths()),
    "explain": lambda store: bool(str(store.explain("//i[t = 'elm']/p", analyze=True))),
    "rewrite": lambda store: str(store.rewrite("/r/i[t]/p")),
    "match": lambda store: [[node.path for node in nodes] for nodes in store.match("//i[p]/t")],
    "table": lambda store: list(store.table("//i", ["t=t", "all[]=.//text()"])),
    "flatten": lambda store: list(store.table("//i", flatten=True, types=True)),
    "pivot": lambda store: list(store.table("/r", pivot=("i", "@id", "p"))),
    "arrow": lambda store: store.table("//i").to_arrow().to_pylist(),
    "values": lambda store: list(store.values("//t | //@id")),
    "distribution": lambda store: store.distribution("//p | //@id"),
    "search": lambda store: [(hit.node.path, hit.snippet) for hit in store.search("oak")],
    "search within": lambda store: [(hit.node.path, hit.snippet) for hit in store.search("oak", within="//i")],
    "normalize": lambda store: len(store.normalize(_fresh("linked"), format="csv")),
    "stale tables": lambda store: store.stale_tables(),
}
WRITES = {
    "load": lambda store: store.load(b"<r><i id='z'><t>new</t><q/></i></r>").documents,
    "replace a document": lambda store: store.load("a.xml", replace=True).documents,
    "sync": lambda store: store.load(["a.xml", "b.xml"], sync=True).documents,
    "remove": lambda store: store.remove("a.xml"),
    "remove pieces": lambda store: store.remove("parts.xml"),
    "index": lambda store: store.index(),
    "drop the index": lambda store: store.index(drop=True),
}
EDITS = {
    "insert": lambda store: store.insert("//i", "<new a='1'>" + "<x>w</x>" * 30 + "</new>"),
    "insert before": lambda store: store.insert("//p", "text<y/>", position="before"),
    "replace": lambda store: store.replace("//t", "<u>v</u>"),
    "delete": lambda store: store.delete("//b | //p | //g"),
    "set": lambda store: store.set("//t | //@id", "concat(., '!')", expr=True),
    "rename": lambda store: store.rename("//i", "item"),
    "merge": lambda store: store.merge(b"<r><i id='a'><t>x</t></i><i id='y'/></r>", records="/r/i", key="@id") and 1,
    "into": lambda store: store.table("//i", into="mine", replace=True),
}
COMMANDS = [
    ["query", "//i"],
    ["query", "//@id | //t", "--format", "text"],
    ["query", "//i | //@id", "--format", "json"],
    ["query", "//i", "--format", "nested"],
    ["export", "a.xml"],
    ["table", "//i", "--flatten"],
    ["table", "//i", "--format", "json"],
    ["search", "oak"],
    ["paths"],
    ["docs"],
    ["values", "//t"],
    ["delete", "//p", "--dry-run"],
    ["set", "//@id", "v", "--dry-run"],
    ["check"],
]
