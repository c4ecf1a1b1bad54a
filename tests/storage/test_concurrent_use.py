"""Readers see one committed state while others write, and writers take turns."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.oracle import texts
from support.processes import command, records

import xmlrel


class Paused(io.RawIOBase):
    """A source that stops half way until it is told to go on."""

    def __init__(self):
        self.data = io.BytesIO(records(20_000))
        self.half_way = threading.Event()
        self.go_on = threading.Event()

    def read(self, size):
        if self.data.tell() > 900_000:
            self.half_way.set()
            assert self.go_on.wait(60)
        return self.data.read(size)


@pytest.mark.parametrize("before", [0, 1])
def test_during_a_load_readers_see_the_earlier_state_and_writers_wait(before, monkeypatch):
    monkeypatch.setattr("xmlrel.storage.file.connection._CACHE_KIB", 50)
    source = Paused()
    with xmlrel.open("db.sqlite") as store, ThreadPoolExecutor() as pool:
        for _ in range(before):
            store.load(b"<old/>")
        loading = pool.submit(store.load, source)
        assert source.half_way.wait(60)
        with xmlrel.open("db.sqlite", timeout=0.2) as other:
            assert store.query("count(/*)") == other.query("count(/*)") == before
            assert command("query", "db", "count(/*)").stdout == f"{before}\n"
            with pytest.raises(xmlrel.StoreError, match="another process or thread is writing"):
                other.load(b"<late/>")
            waiting = pool.submit(store.load, b"<patient/>")
            source.go_on.set()
            assert (loading.result().elements, waiting.result().elements) == (60_001, 1)
            assert other.query("count(/*)") == before + 2
        assert list(store.sql("PRAGMA journal_mode")) == [{"journal_mode": "wal"}]


def test_a_result_is_read_from_one_state_of_the_store():
    with xmlrel.open("db.sqlite") as store, xmlrel.open("db.sqlite") as other:
        store.load(b"<old>kept</old>")
        store.load(records(3000))
        nodes = iter(store.query("//r"))
        next(nodes)
        other.delete("//r")
        assert [(node.document, node.text) for node in nodes][-1] == ("document-2", "text 2999more text")
        assert store.query("count(//r)") == 0


def test_threads_may_share_a_store_on_disk_but_not_one_in_memory(store):
    with xmlrel.open("db.sqlite") as shared, ThreadPoolExecutor(6) as pool:
        shared.load(b"<all/>")

        def work(number):
            shared.insert("/all", f"<a>{number}</a>")
            return texts(shared, f"//a[. = {number}]")

        assert list(pool.map(work, range(30))) == [[str(number)] for number in range(30)]
        assert shared.check() == []
        with pytest.raises(xmlrel.StoreError, match="only by the thread"):
            pool.submit(store.docs).result()
