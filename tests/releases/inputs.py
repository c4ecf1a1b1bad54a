"""The files that the scenarios read. They are the same bytes each time, so that a release's results can be kept."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from functools import cache

from installing import ROOT
from support import large_file

NAMESPACED = """<?xml version="1.0"?>
<?style plain?>
<!DOCTYPE feed [<!ENTITY co "Acme"><!ATTLIST entry key ID #IMPLIED state CDATA "open">]>
<feed xmlns="urn:feed" xmlns:m="urn:meta" xml:lang="en">
  <entry key="a" m:rank="2"><title>&co; &lt;one&gt;</title><m:on>2024-01-02</m:on><sum>=1+1</sum></entry>
  <!-- between -->
  <entry key="b" state="shut"><title><![CDATA[two & "more"]]></title><m:on>2023-12-31</m:on><sum>-3</sum></entry>
  <entry key="c" xml:lang="ja"><title>東京 CO<sub>2</sub>
tab\there</title><sum/></entry>
</feed>"""
TEXTS = {
    "feed.xml": NAMESPACED,
    "bad.xml": "<r>\n<a></r>",
    "dirty.xml": "<r>R&D \x01</r>",
    "html.xml": "<r>&nbsp;caf&eacute;</r>",
    "cut.xml": "<r><i>1</i><i>2</i><i>3",
    "many.xml": "<d>1</d>\n<d>2</d>\n<d>3</d>",
    "fewer.xml": "<d>1</d>\n<d>4</d>",
    "names.dtd": '<!ENTITY who "Ann"><!ATTLIST r kind CDATA "plain">',
    "entity.xml": "<r>&who;</r>",
    "lost-dtd.xml": '<!DOCTYPE r SYSTEM "lost.dtd"><r>1</r>',
    "book.xml": '<b xmlns:xi="http://www.w3.org/2001/XInclude"><xi:include href="part.xml"/></b>',
    "external.xml": '<!DOCTYPE b [<!ENTITY part SYSTEM "part.xml">]><b>&part;</b>',
    "part.xml": "<p>part</p>",
    "groups.xml": "<r><g><title>A</title><i>1</i><i>2</i></g></r>",
    "pairs.xml": '<r><p><t k="a" v="1"/><t k="b" v="1"/></p></r>',
    "other-pairs.xml": '<r><p><t k="c" v="1"/></p></r>',
    "oaks.xml": f"<r>{'<i><a>oak</a></i>' * 20_000}</r>",
    "news.xml": """<library><book id="b2"><title>Nice Omens</title></book><book id="b9"><title>Solaris</title></book>
<gone>b3</gone></library>""",
    "data/a.xml": "<r><i>1</i></r>",
    "data/deep/b.xml": "<r><i>2</i></r>",
    "data/c.svg": "<svg/>",
    "data/notes.txt": "not markup",
}
MEMBERS = {"one.xml": b"<r><i>zipped</i></r>", "in/two.xml": b"<r><i>too</i></r>"}


def zipped():
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in MEMBERS.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def tarred():
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, content in MEMBERS.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


@cache
def small_files():
    examples = {path.name: path.read_bytes() for path in sorted((ROOT / "examples").glob("*.*"))}
    packed = {
        "r.xml.gz": gzip.compress(b"<r>gz</r>", mtime=0),
        "r.xml.bz2": bz2.compress(b"<r>bz2</r>"),
        "r.xml.xz": lzma.compress(b"<r>xz</r>"),
        "set.zip": zipped(),
        "set.tar.gz": gzip.compress(tarred(), mtime=0),
    }
    encoded = {"latin.xml": "<r>Köln</r>".encode("latin-1"), "wide.xml": "<r>Čapek</r>".encode("utf-16")}
    return examples | packed | encoded | {name: text.encode() for name, text in TEXTS.items()}


@cache
def large_files():
    return {"shop.xml": large_file.shop(large_file.items()).encode(), "update.xml": large_file.update().encode()}
