"""Make a release's Python calls with whichever xmlrel this Python imports, and print their outcomes as JSON.

`python api_calls.py RELEASE` makes the calls that the release has. Each line is an expression, and names its outcome.
`store` is the folder's `db.sqlite`, opened read-only, and `new` is a store that begins empty.
"""

import io
import json
import sys
import warnings
from pathlib import Path

from lxml import etree

import xmlrel

FIRST_CALLS = """
store.path, store.check()
[(str(each), fields(each, "name elements")) for each in store.docs()]
[fields(each, "path kind name namespace depth count occurs per_parent samples") for each in store.paths()]
[each.path for each in store.paths(depth=2)], [each.path for each in store.paths(name="title")]
store.query("count(//book)"), store.query("string(//author)"), store.query("1 < 2"), store.query("0 div 0")
len(nodes := list(store.query("/ | //node() | //@*", documents="feed.xml")))
[fields(node, "kind name text xml path document order") for node in nodes]
list(store.query("//author").texts()), list(store.query("//entry").markup())
[(node.name, piece, is_last) for node, piece, is_last in store.query("//note").pieces(markup=True)]
store.query("//book").count(), store.query("//book").limit(2).count(), store.query("//absent").first()
bool(store.query("//book")), bool(store.query("//absent")), isinstance(store.query("//book"), xmlrel.NodeSet)
[book.query("count(author)") for book in store.query("//book", engine="stream")]
[book.query("string(../publisher[@id = $p]/name)", variables={"p": "p2"}) for book in store.query("//book")]
etree.tostring(store.query("//entry").first().to_lxml()), store.query("//@id").first().to_lxml()
store.query("//book").first() == store.query("//book[1]").first(), len({*store.query("//book"), *store.query("//book")})
list(store.query("$book/title", variables={"book": store.query("//book").first()}).texts())
list(store.query("//book[year > $year and $flag]/@id", variables={"year": 1980, "flag": True}).texts())
store.query("count(//f:entry)", namespaces={"f": "urn:feed"}, strict_namespaces=True)
store.query("count(//*)", documents=["orders.xml", store.docs()[0]])
store.query("boolean(/library)", documents=[])
fields(store.explain("//book[title]/year"), "engine hints"), store.explain("//book", engine="stream", analyze=True).sql
store.hints("//boook/titel")
[[node.text for node in nodes] for nodes in store.match("//seller[name]~>item/@id")], store.match("//book/year").columns
fields(store.rewrite("/library/book[title]/year"), "xpath rules is_plain")
fields(xmlrel.rewrite("/site/people/person[name]/profile/age", dtd="auction.dtd", root="site"), "xpath rules is_plain")
list(store.table("//book")), store.table("//book").columns
list(store.table("//book", {"id": "@id", "by[]": "author", "year": "number(year)", "noted": "boolean(note)"}))
list(store.table("//book", ["by=author"]))
list(store.sql("SELECT value FROM elements WHERE name = ? ORDER BY id", ["year"]))
list(store.sql("SELECT :a AS a, x'00' AS b, NULL AS c", {"a": 1.5})), store.sql("SELECT 1 AS one").columns
exported(store, "feed.xml"), exported(store, store.docs()[1])
store.query("//book[")
store.query("//book", engine="other")
store.query("//book", documents="absent.xml")
store.query("//book").limit(-1)
store.delete("//book")
store.load(b"<a/>")
list(store.sql("DROP TABLE Element"))
xmlrel.open("absent.sqlite", readonly=True)
xmlrel.open("library.xml")
fields(new.load("library.xml"), REPORT)
fields(new.load([Path("data"), "set.zip", "bad.xml"], skip_bad=True, include="*.xml"), "documents elements ignored")
fields(new.load(b"<r>R&D \\x01</r>", name="dirty", repair=True), REPORT)
fields(new.load(io.BytesIO(b"<r>\\xe9</r>"), name="dirty", replace=True, encoding="latin-1"), REPORT)
fields(new.load("many.xml", multi=True), REPORT), fields(new.load("entity.xml", dtd="names.dtd"), REPORT)
new.load("lost-dtd.xml", ignore_dtd=True, progress=lambda done, total: seen.append((done, total))).elements, seen[-1]
new.load("bad.xml")
new.insert("//book", "<n/>"), new.insert("//n", b"text", position="before"), new.insert("//n", "<x/>", dry_run=True)
new.replace("//year", "<when/>"), new.set("//title", "T"), new.set("//book", "1", attribute="k"), new.delete("//note")
new.insert("//book", "<open>")
stale(new)
in_transaction(new, lambda: (new.delete("//book"), 1 / 0))
in_transaction(new, lambda: new.delete("//publisher"))
new.table("//book", ["id=@id"], into="ids"), new.table("//book[1]", ["id=@id"], into="ids", replace=True)
new.remove("dirty"), [each.name for each in new.docs()], exported(new, "library.xml"), new.check()
new.remove("dirty")
(shards := xmlrel.open("shards", shards=2, timeout=5)).load(["library.xml", "orders.xml"]).elements
list(shards.query("//qty | //year").texts()), shards.query("count(//*)"), shards.check()
shards.delete("//book")
shards.close()
"""

SECOND_CALLS = """
list(store.query("//book/string-length(title)")), list(store.query("max(//absent)"))
list(store.query("//year/(. > 1950)", engine="sql").texts())
(values := store.query("distinct-values(//@shelf)")).count(), values.first(), list(values.limit(1))
isinstance(values, xmlrel.Values), bool(values)
store.query("count(//*)", documents="*s.xml")
list(store.query("//book | //entry").dicts())
[(node.attrib, node.get("key"), node.get("{urn:meta}rank", 0)) for node in store.query("//entry")]
[(node.excerpt(20), node.trail()) for node in store.query("//entry")]
store.query("count(//book[title >= 'S'])")
list(store.values("//@id", limit=3)), store.values("//@id").columns
fields(found := store.distribution("//year"), DISTRIBUTION), [(bar.label, bar.count) for bar in found.bars]
fields(found := store.distribution("//author", limit=3), DISTRIBUTION), [(bar.label, bar.count) for bar in found.bars]
[(dict(hit), hit.marks, hit.node.name) for hit in store.search("omens OR dell")], store.search("omens").notes
[hit.snippet for hit in store.search("guin", within="//book", limit=1)]
[hit.path for hit in store.search("guin", in_="/")]
[each.samples for each in store.paths(only="/library/book/year")], store.paths(depth=2, samples=False).xpaths
list(store.table("//order", flatten=True, types=True)), store.table("//order").notes
list(store.table("/map/place", pivot=[("tag", "@k", "@v")], types={"fee": "real"}, limit=2))
str((table := store.table("//order", flatten=True, types=True).to_arrow()).schema), table.to_pylist()
(frame := store.table("//order", flatten=True, types=True).to_pandas()).to_csv(), list(map(str, frame.dtypes))
(frame := store.values("//year").to_polars()).to_dicts(), str(frame.schema)
store.query("//book")._repr_html_(), store.table("//book")._repr_html_(), store.paths(depth=2)._repr_html_()
store.normalize("linked.sqlite"), store.normalize("sheets", format="csv", raw_cells=True)
store.export(to="out", cdata="author"), store.export("feed.xml", "feed-again.xml"), Path("out/library.xml").read_text()
store.index()
new.index(), new.index(), new.stale_tables()
new.rename("//when", "year"), new.set("//book", "count(author)", attribute="n", expr=True)
fields(new.merge("news.xml", records="//book", key="@id", deleted="//gone", strip_space=True), MERGE_REPORT)
new.merge(b"<library><book id='b1'/></library>", records="//book", key="@id", dry_run=True)
[hit.snippet for hit in new.search("solaris OR omens")], exported(new, "library.xml"), new.index(drop=True)
fields(new.load("orders.xml", drop=["zip", "@paid"], strip_space=True, split="order", split_size=1), LATER_REPORT)
fields(new.load("cut.xml", recover=True), LATER_REPORT)
fields(new.load(["book.xml", "external.xml"], xinclude=True, external_entities=True), LATER_REPORT)
fields(new.load("html.xml", repair=True, dry_run=True), LATER_REPORT)
Path("data/a.xml").unlink(), fields(new.load("data", sync=True), LATER_REPORT)
(server := store.serve(port=0, open_browser=False, wait=False, time_limit=5)).url[:17], server.close()
"""
CALLS = {"c84ada3": FIRST_CALLS, "d91c2c4": FIRST_CALLS + SECOND_CALLS}
REPORT = "documents elements replaced ignored skipped repaired_characters repaired_ampersands"
LATER_REPORT = f"{REPORT} repairs dropped notes added removed unchanged added_documents removed_documents"
MERGE_REPORT = "added replaced removed unchanged"
DISTRIBUTION = "kind read is_partial distinct empty"


def fields(value, names):
    return {name: getattr(value, name) for name in names.split()}


def exported(store, document):
    store.export(document, file := io.BytesIO())
    return file.getvalue()


def stale(store):
    node = store.query("//title").first()
    store.set("//title", "changed")
    return node.text


def in_transaction(store, work):
    with store.transaction():
        return work()


def outcome_of(call, names):
    """The value or the error's class, under `stdout` as for a command. Messages and warnings are under `stderr`."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        try:
            value, message = repr(eval(call, names)), ""
        except (xmlrel.Error, ZeroDivisionError) as error:
            value, message = f"raises {type(error).__name__} at {getattr(error, 'position', None)}", str(error)
    said = [f"{each.category.__name__}: {each.message}" for each in warned if "xmlrel" in each.category.__module__]
    return {"stdout": value, "stderr": "\n".join([message, *said])}


def main(release):
    with xmlrel.open("db.sqlite", readonly=True) as store, xmlrel.open("new.sqlite") as new:
        names = globals() | {"store": store, "new": new, "etree": etree, "Path": Path, "seen": []}
        print(json.dumps([(call, outcome_of(call, names)) for call in CALLS[release].splitlines() if call]))


if __name__ == "__main__":
    main(sys.argv[1])
