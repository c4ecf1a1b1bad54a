"""The benchmark's queries on a small auction file, and two of Debian's files."""

import gzip
import io
from pathlib import Path

import pytest
from lxml import etree
from support.oracle import canonical, exported, oracle, texts

import xmlrel
from bench.auction import write_site
from bench.harness import KANJIDIC, queries

MIME = Path("/usr/share/mime/packages/freedesktop.org.xml")
AUCTION_QUERIES = queries("queries.tsv") | queries("more_queries.tsv")


@pytest.fixture(scope="module")
def auction():
    write_site(0.01, text := io.StringIO())
    return oracle(text.getvalue())


@pytest.mark.parametrize("name", AUCTION_QUERIES)
def test_auction_queries_are_one_statement_and_right(auction, name):
    xpath = (
        AUCTION_QUERIES[name].replace("item20000", "item100").replace("item1234", "item12").replace("> 900", "> 200")
    )
    assert auction.store.explain(xpath).engine == "sql"
    auction.verify(xpath, engines=("sql", "stream"))


def with_defaults(xml):
    return etree.parse(io.BytesIO(xml), etree.XMLParser(attribute_defaults=True))


@pytest.mark.skipif(not MIME.exists(), reason="needs Debian's shared-mime-info")
def test_the_mime_database(store):
    store.load(MIME)
    tree = with_defaults(MIME.read_bytes())
    assert canonical(exported(store)) == canonical(tree)
    xpath = "//*[local-name() = 'glob'][@weight = 50][2]/../*[lang('de')]"
    assert texts(store, xpath) == [element.text for element in tree.xpath(xpath)] != []
    assert texts(store, "//mime-type[glob/@pattern = '*.png']/@type")[0] == "image/png"
    assert store.check() == []


@pytest.mark.skipif(not KANJIDIC.exists(), reason="needs Debian's kanjidic-xml")
def test_the_kanji_dictionary():
    tree = with_defaults(gzip.decompress(KANJIDIC.read_bytes()))
    with xmlrel.open("kanji.sqlite") as store:
        store.load(KANJIDIC)
        assert canonical(exported(store)) == canonical(tree)
        for xpath in queries("kanjidic_queries.tsv").values():
            assert list(store.query(xpath).texts()) == [element.text for element in tree.xpath(xpath)] != []
