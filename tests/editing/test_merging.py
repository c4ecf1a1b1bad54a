"""merge: its results against a plain model, where new records go, and what is refused."""

import gzip
import io
import warnings
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

import xmlrel

BY_ID = {"records": "/l/*[@id]", "key": "@id"}
BODIES = ["", "x", "y &amp;lt;&#13;", "<t>1</t>", "<t>2</t>z", '<t a="&quot;"/>', '<t a=""/>', "<!--c-->", "w" * 120]
BODIES += ["<u><u/>v<u>/</u></u>", "<?p <t>?>", "<!--<t>-->"]


class Record(NamedTuple):
    """A record, or with the name "gone" a deletion."""

    name: str
    key: str
    body: str | None


KEYS = st.sampled_from("12345")
RECORDS = st.builds(Record, st.sampled_from("aab"), KEYS, st.lists(st.sampled_from(BODIES), max_size=4).map("".join))
DELETIONS = st.builds(Record, st.just("gone"), KEYS, st.none())


def exported(store, name=None):
    file = io.BytesIO()
    store.export(name, file)
    return etree.tostring(etree.fromstring(file.getvalue())).decode()


def written(records):
    return "".join(
        f"<gone>{key}</gone>" if name == "gone" else f'<{name} id="{key}"><k>{key}</k>{body}</{name}>'
        for name, key, body in records
    )


@settings(max_examples=settings().max_examples // 2)
@given(
    st.lists(RECORDS, unique_by=lambda record: record.key),
    st.lists(st.lists(RECORDS | DELETIONS), min_size=1, max_size=2),
    st.sampled_from(["@id", "k", "concat(@id, '')"]),
)
def test_a_merge_agrees_with_a_model_and_a_second_changes_nothing(stored, updates, key):
    all_updates = [record for update in updates for record in update]
    # The last update of a key wins. New records are appended in the order in which their keys first have a record.
    last_updates = {record.key: record for record in all_updates if record.name != "gone"}
    last_updates |= {record.key: record for record in all_updates}
    old = {record.key: record for record in stored}
    new = {record.key: record for record in (old | last_updates).values() if record.name != "gone"}
    same = sum(old.get(record.key) == record for record in last_updates.values())
    replaced = sum(record.key in old and old[record.key] != record for record in new.values())
    sources = [Path(f"{number}.xml") for number in range(len(updates))]
    for source, update in zip(sources, updates, strict=True):
        source.write_text(f"<l>{written(update)}</l>")
    with xmlrel.open(":memory:") as store, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*nothing to merge")
        store.load(f"<l>{written(stored)}</l>".encode())
        options = {"records": "/l/a | /l/b", "key": key, "deleted": "//gone"}
        report = store.merge(sources, **options)
        assert astuple(report) == (len(new.keys() - old), replaced, len(old.keys() - new), same)
        assert not store.merge(sources, **options).changed
        assert exported(store) == etree.tostring(etree.fromstring(f"<l>{written(new.values())}</l>")).decode()
        assert store.check() == []


@settings(max_examples=settings().max_examples // 2)
@given(st.lists(st.lists(st.sampled_from(BODIES), max_size=8), min_size=2, max_size=4), st.sampled_from(["", "<t/>"]))
def test_a_record_goes_through_any_series_of_versions(versions, shared):
    files = [f'<l><a id="1" v="{len(parts)}">{shared}{"<s/>".join(parts)}</a></l>'.encode() for parts in versions]
    with xmlrel.open(":memory:") as store:
        store.load(files[0])
        for file in files[1:]:
            store.merge(file, **BY_ID)
            assert exported(store) == etree.tostring(etree.fromstring(file)).decode()
            assert store.check() == []


@pytest.mark.parametrize(("last", "kept"), [("<d>1</d>", ""), ('<a id="1"><t/></a>', '<a id="1"><t/></a>')])
def test_new_records_are_indented_as_the_last_one(store, last, kept):
    store.load(b'<l>\n <a id="1"/>\n</l>')
    new = [f'<a id="n{number}"/>' for number in range(150)]
    store.merge(f"<l>{''.join(new)}{last}</l>".encode(), **BY_ID, deleted="//d")
    assert exported(store) == "\n ".join(["<l>", kept, *new]) + "\n</l>"
    assert store.check() == []


@pytest.mark.parametrize(("bad", "fault"), [("<a/>", "has no key"), ("<a><k>3</k><k>4</k></a>", "has 2 keys")])
def test_a_record_without_one_key_is_named_and_nothing_changes(store, bad, fault):
    store.load(b"<l><a><k>1</k></a></l>")
    Path("u.xml").write_text(f"<l><a><k>2</k></a>{bad}</l>")
    with pytest.raises(xmlrel.EditError, match=f"u.xml: record 2, at /l/a, {fault}"):
        store.merge("u.xml", records="//a", key="k")
    assert exported(store) == "<l><a><k>1</k></a></l>"


@pytest.mark.parametrize(("records", "key"), [("//a", "concat(../@n, @id)"), ("//g[@n = 1]/a", "@id")])
def test_a_record_is_not_added_where_the_next_run_would_miss_it(store, records, key):
    stored = b'<l><g n="1"/><g n="2"><a id="2"/></g></l>'
    store.load(stored)
    with pytest.raises(xmlrel.EditError, match="no longer finds it"):
        store.merge(b'<l><g n="1"><a id="3"/></g></l>', records=records, key=key)
    assert exported(store) == stored.decode()


def test_records_keep_their_namespaces(store):
    store.load(b'<l xmlns="urn:l" xmlns:p="urn:old"><a id="1"/></l>')
    update = b'<l xmlns="urn:l" xmlns:p="urn:new"><a id="1" p:x="1"/><a id="2"><b xmlns=""/></a></l>'
    assert astuple(store.merge(update, **BY_ID)) == (1, 1, 0, 0)
    assert astuple(store.merge(update, **BY_ID)) == (0, 0, 0, 2)
    assert exported(store) == (
        '<l xmlns="urn:l" xmlns:p="urn:old"><a xmlns:p="urn:new" id="1" p:x="1"/>'
        '<a xmlns:p="urn:new" id="2"><b xmlns=""/></a></l>'
    )


def test_a_key_that_the_store_repeats_is_left_once_with_a_warning(store):
    store.load(b'<l><a id="1">x</a><a id="2"/><a id="1">y</a></l>')
    with pytest.warns(xmlrel.XmlrelWarning, match="repeats"):
        store.merge(b'<l><a id="1">z</a></l>', **BY_ID)
    assert exported(store) == '<l><a id="1">z</a><a id="2"/></l>'


def test_new_records_follow_their_like_in_the_chosen_document(store):
    store.load(b'<l>\n <a id="1"/>\n <end/></l>', name="one")
    store.load(b'<l><a id="2"/></l>', name="two")
    store.merge(b'<new><a id="2">x</a></new>', records="//a", key="@id", documents="one")
    assert exported(store, "one") == '<l>\n <a id="1"/>\n <a id="2">x</a>\n <end/></l>'
    assert exported(store, "two") == '<l><a id="2"/></l>'


def test_computed_deletions_act_at_the_end_of_their_own_source(store):
    store.load(b'<l><a id="1"/><a id="2"/></l>')
    sources = [b"<l><d>#1</d><d>#2</d></l>", b'<l><a id="2">x</a></l>']
    store.merge(sources, **BY_ID, deleted="//d/substring(., 2)")
    assert exported(store) == '<l><a id="2">x</a></l>'


def test_the_command_reads_as_load_does_and_reports(run):
    run("load", "-", input='<l><a id="1"/></l>')
    Path("u.xml.gz").write_bytes(gzip.compress(b'<!DOCTYPE l [<!ENTITY e "E">]><l><a id="2">&e; & </a></l>'))
    command = ("merge", "db", "u.xml.gz", "--records", "//a", "--key", "@id", "--repair")
    assert run(*command, "--dry-run").stdout == "1 record would be added, 0 replaced, 0 removed, 0 unchanged\n"
    assert run(*command).stdout == "1 record added, 0 replaced, 0 removed, 0 unchanged\n"
    assert "Nothing to change" in run(*command).stdout
    assert run("query", "db", "string(/)").stdout == "E & \n"


def test_shards_are_refused():
    with xmlrel.open("db", shards=1) as store, pytest.raises(xmlrel.UnsupportedError):
        store.merge(b"<l/>", **BY_ID)
