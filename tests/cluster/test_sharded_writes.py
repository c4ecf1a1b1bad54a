"""A load into a sharded store happens whole or not at all, and leaves ordinary stores."""

import os
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from support.clusters import cluster_fixture, pair_fixture, running_fixture, write_files  # noqa: F401

import xmlrel


def test_the_folder_holds_ordinary_stores_without_wal(pair):
    sharded, single = pair
    assert (sharded.docs(), sharded.check()) == (single.docs(), [])
    files = list(Path("corpus").glob("shard-*"))
    assert len(files) == 3
    for file in files:
        with xmlrel.open(file) as shard, closing(sqlite3.connect(file)) as connection:
            assert set(shard.docs()) < set(single.docs())
            assert connection.execute("PRAGMA journal_mode").fetchone() == ("delete",)


def test_a_failed_load_changes_nothing(pair):
    sharded, _ = pair
    before = sorted(Path("corpus").iterdir()), Path("corpus/manifest.json").read_text()
    write_files([b"<good/>", b"<bad>"], "mixed")
    for source, message in (("mixed", r"mixed/1\.xml:1:"), ("more.tar", "replace=True"), ("in/0.xml", "replace=True")):
        with pytest.raises(xmlrel.LoadError, match=message):
            sharded.load(source)
    assert (sorted(Path("corpus").iterdir()), Path("corpus/manifest.json").read_text()) == before
    report = sharded.load(["mixed", "in"], skip_bad=True)
    assert (report.documents, len(report.skipped), sharded.check()) == (["mixed/0.xml", "in/4.xml"], 7, [])


def test_a_missing_or_swapped_shard_is_an_error(pair):
    sharded, _ = pair
    first, second, _ = Path("corpus").glob("shard-*")
    first.write_bytes(second.read_bytes())
    assert "not those that the manifest lists" in sharded.check()[0]
    first.unlink()
    for use in (
        lambda: sharded.query("count(//b)"),
        sharded.docs,
        sharded.paths,
        sharded.check,
        lambda: xmlrel.open("corpus"),
    ):
        with pytest.raises(xmlrel.StoreError, match=f"{first.name} is missing"):
            use()


def test_loading_the_folder_around_a_store_keeps_other_writers_out():
    os.chdir(write_files([b"<a/>"], "data"))
    refusals = []

    def second_writer(*_):
        script = "import xmlrel; xmlrel.open('corpus', timeout=0).remove('first')"
        refusals.append(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr)

    with xmlrel.open("../data/corpus", shards=1) as store:
        store.load(b"<first/>", name="first")
        os.link("corpus/write.lock", "lock.xml")
        assert store.load(".", progress=second_writer).ignored == 5
        assert "is busy" in refusals[0]
        assert (store.query("count(/*)"), store.check()) == (2, [])


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"")])
def test_a_shard_that_is_lost_before_the_commit_fails_the_load(cluster, harm):
    with xmlrel.open("corpus", shards=1, scheduler=cluster.client) as store:
        store.load(b"<first/>")
        with pytest.raises(xmlrel.StoreError, match="went missing"):
            store.load(b"<second/>", progress=lambda *_: [harm(file) for file in Path("corpus").glob("*.part")])
        assert (store.query("count(/*)"), store.check()) == (1, [])


def test_descriptors_are_read_by_the_client(cluster):
    Path("a.xml").write_text("<a/>")
    reader, writer = os.pipe()
    os.write(writer, b"<b/>")
    os.close(writer)
    with open("a.xml") as file, open(reader), xmlrel.open("corpus", shards=2, scheduler=cluster.client) as store:
        store.load([f"/dev/fd/{file.fileno()}", f"/dev/fd/{reader}"])
        assert list(store.query("/*").markup()) == ["<a/>", "<b/>"]


@pytest.mark.parametrize("error", [TimeoutError(110, "late"), sqlite3.OperationalError("the user's own")])
def test_an_exception_from_progress_is_raised_as_it_was(cluster, error):
    def progress(*_):
        raise error

    with xmlrel.open("corpus", shards=1, scheduler=cluster.client) as store:
        with pytest.raises(type(error)) as raised:
            store.load(b"<a/>", progress=progress)
        assert (raised.value, store.docs()) == (error, [])


def test_a_name_that_an_archive_holds_twice_is_reported_once(cluster):
    with tarfile.open("twice.tar", "w") as archive:
        for xml in ("<old><b/></old>", "<new/>"):
            Path("a.xml").write_text(xml)
            archive.add("a.xml")
    with xmlrel.open("corpus", shards=2, scheduler=cluster.client) as store:
        report = store.load("twice.tar", replace=True)
        assert (report.documents, report.elements, store.query("name(/*)")) == (["twice.tar/a.xml"], 1, "new")
