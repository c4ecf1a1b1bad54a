"""Kills, full disks, other readers and writers, threads, and closed pipes."""

import hashlib
import io
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.oracle import texts
from support.processes import children, command, has_ended, records, spawn, wait_until

import xmlrel


@pytest.fixture(scope="module")
def big(tmp_path_factory):
    (path := tmp_path_factory.mktemp("big") / "big.xml").write_bytes(records(70_000))
    return path


@pytest.fixture
def earlier():
    with xmlrel.open("db.sqlite") as store:
        store.load(b"<old>kept</old>")


def assert_as_before(documents=("kept",)):
    with xmlrel.open("db.sqlite") as store:
        assert texts(store, "/*") == list(documents)
        assert store.check() == []
    assert [path.name for path in Path().glob("db*")] == ["db.sqlite"]


# The load stops itself at a chosen moment, so that the signal does not depend on timing.
INTERRUPTED_LOAD = """
import os, sys, xmlrel.cli
from xmlrel.storage.file import connection
from xmlrel.storage.writes import writer
from support.processes import children
connection._CACHE_KIB = 100
name, number, signal = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
method, calls = getattr(writer.Writer, name), iter(range(10**6))
def interrupted(*arguments):
    method(*arguments)
    if next(calls) == number:
        print(*children(os.getpid()), flush=True)
        os.kill(os.getpid(), signal)
setattr(writer.Writer, name, interrupted)
del sys.argv[1:4]
xmlrel.cli.main()
"""


def interrupt(big, moment, how):
    arguments = [sys.executable, "-c", INTERRUPTED_LOAD, *map(str, moment), str(int(how)), "load", big]
    result = subprocess.run(
        arguments, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    )
    assert result.returncode == (130 if how == signal.SIGINT else -how), result.stderr
    assert "Traceback" not in result.stderr
    for pid in result.stdout.split():
        wait_until(lambda: has_ended(pid))  # noqa: B023


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("moment", [("_begin", 0), ("_rows", 3), ("_copy", 0), ("_finish", 0)])
def test_a_killed_load_leaves_the_earlier_contents_and_no_process(earlier, big, moment, how):
    interrupt(big, moment, how)
    assert_as_before()


def test_a_killed_first_load_leaves_an_empty_store_and_an_interrupted_one_no_file(big):
    interrupt(big, ("_copy", 0), signal.SIGINT)
    assert list(Path().iterdir()) == []
    interrupt(big, ("_copy", 0), signal.SIGKILL)
    assert_as_before([])


def test_the_parser_ends_when_its_parent_is_killed(big):
    with spawn("load", big) as load:
        [parser] = wait_until(lambda: children(load.pid))
        load.kill()
    assert wait_until(lambda: has_ended(parser))


def test_a_killed_parser_fails_the_load(earlier, big):
    with spawn("load", big) as load:
        os.kill(int(wait_until(lambda: children(load.pid))[0]), signal.SIGKILL)
        assert b"ended early" in load.stderr.read()
    assert_as_before()


@pytest.mark.parametrize("method", ["spawn", "fork"])
def test_an_unguarded_script_can_load(big, method):
    script = f"import multiprocessing, xmlrel\nmultiprocessing.set_start_method({method!r})\nprint('once')\n"
    Path("script.py").write_text(script + f"print(xmlrel.open('db.sqlite').load({str(big)!r}).elements)")
    assert subprocess.check_output([sys.executable, "script.py"], text=True).split() == ["once", "210001"]


@pytest.mark.parametrize("room", [400_000, 9_000_000])
def test_a_full_disk_leaves_the_earlier_contents(earlier, big, room):
    result = command("load", big, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert (result.returncode, "full" in result.stderr, "Traceback" in result.stderr) == (1, True, False)
    assert_as_before()


class Paused(io.RawIOBase):
    """A source that stops half way until it is told to go on."""

    def __init__(self):
        self.data, self.half_way, self.go_on = io.BytesIO(records(20_000)), threading.Event(), threading.Event()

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


def test_a_result_is_read_from_one_state_of_the_store(earlier):
    with xmlrel.open("db.sqlite") as store, xmlrel.open("db.sqlite") as other:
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


def test_a_store_in_a_read_only_folder_can_be_queried(earlier, tmp_path):
    # Root may write anywhere, so the child gives that up once it has imported all that it needs.
    script = """
import os, xmlrel
with xmlrel.open(":memory:") as warm:
    warm.load(b"<a/>"), warm.query("string(/a)", engine="sql"), warm.query("string(/a)", engine="stream")
    warm.remove("document-1")
os.path.realpath = os.path.abspath = lambda path, **_: path
if os.getuid() == 0:
    os.chroot("."), os.setuid(65534)
for readonly in (True, False):
    with xmlrel.open("db.sqlite", readonly=readonly) as store:
        print(store.query("string(/old)"))
try:
    xmlrel.open("db.sqlite").remove("document-1")
except xmlrel.StoreError as error:
    print(error)
"""
    tmp_path.chmod(0o555)
    try:
        assert (
            subprocess.check_output([sys.executable, "-c", script], text=True) == "kept\nkept\ndb.sqlite is read-only\n"
        )
    finally:
        tmp_path.chmod(0o755)


def test_a_closed_store_is_one_file_that_reading_does_not_change(earlier):
    digest = hashlib.sha256(Path("db.sqlite").read_bytes()).digest()
    with xmlrel.open("db.sqlite", readonly=True) as store:
        half_read = iter(store.query("//node()"))
        next(half_read)
    assert [path.name for path in Path().iterdir()] == ["db.sqlite"]
    assert hashlib.sha256(Path("db.sqlite").read_bytes()).digest() == digest
    with pytest.raises(xmlrel.Error):
        next(half_read)
    with xmlrel.open(shutil.copy("db.sqlite", "copy ?#%.sqlite")) as copy:
        assert texts(copy, "/old") == ["kept"]


@pytest.mark.parametrize("arguments", [("query", "db", "//r"), ("export", "db"), ("table", "db", "//r")])
def test_piping_into_head_ends_quietly(arguments):
    with xmlrel.open("db.sqlite") as store:
        store.load(records(10_000))
    with spawn(*arguments) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_ctrl_c_stops_a_long_statement(earlier):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n"
    with spawn("sql", "db", endless) as process:
        wait_until(Path("db.sqlite-shm").exists)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"Interrupted.\n", 130)
