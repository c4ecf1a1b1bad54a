"""Forks, closing under other threads, signals, and the files beside a store."""

import gc
import io
import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from support.processes import command, records

import xmlrel
from xmlrel.cli.stores import stores_in
from xmlrel.storage.file import connection

NUMBERS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "


@pytest.fixture(autouse=True)
def earlier(in_empty_folder):
    with xmlrel.open("db.sqlite") as store:
        store.load(records(600), name="old")


def python(script):
    arguments = [sys.executable, "-W", "error", "-c", "import gc, os, sys, xmlrel\n" + script]
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def names():
    with xmlrel.open("db.sqlite") as store:
        assert store.check() == []
        return [document.name for document in store.docs()]


def files():
    return sorted(path.name for path in Path().iterdir())


def journal_mode():
    with closing(sqlite3.connect("db.sqlite")) as raw:
        return raw.execute("PRAGMA journal_mode").fetchone()[0]


@pytest.mark.parametrize("half_read", [False, True])
def test_a_forked_child_commits_after_its_parent_has_closed(half_read):
    script = f"""
store, opened, closed = xmlrel.open("db.sqlite"), os.pipe(), os.pipe()
rows = store.sql("SELECT * FROM Element")
next(rows) if {half_read} else list(rows)
if not os.fork():
    with xmlrel.open("db.sqlite") as own:
        own.docs()
        for use in (store.docs, lambda: next(rows))[: 1 + {half_read}]:
            try:
                use()
            except xmlrel.StoreError:
                print("refused", flush=True)
        store.close()
        del store, rows
        gc.collect()
        os.write(opened[1], b"."), os.read(closed[0], 1)
        own.load(b"<new/>", name="new")
    sys.exit()
os.read(opened[0], 1)
print(len(list(rows)))
store.close()
os.write(closed[1], b".")
assert os.wait()[1] == 0
"""
    assert python(script).split() == (["refused", "refused", "1800"] if half_read else ["refused", "0"])
    assert names() == ["old", "new"]


@pytest.mark.parametrize("journal", ["log", "first load"])
def test_a_child_that_exits_leaves_its_parents_write_alone(journal):
    if journal == "first load":
        os.remove("db.sqlite")
    script = """
import xmlrel.storage.file.connection, xmlrel.loading.single_file as loading
xmlrel.storage.file.connection._CACHE_KIB = 50
def fork(*arguments, stamp=loading.stamp, **options):
    if not os.fork():
        try:
            xmlrel.open("db.sqlite")
        except xmlrel.StoreError as error:
            sys.exit(print(error))
    assert os.wait()[1] == 0
    stamp(*arguments, **options)
loading.stamp = fork
with xmlrel.open("db.sqlite") as store:
    store.load(b"<a>" + b"<b>text</b>" * 5000 + b"</a>", name="new")
"""
    assert "when this process was forked" in python(script)
    assert names() == (["old", "new"] if journal == "log" else ["new"])


def test_closing_stops_readers_in_other_threads():
    script = f"""
import threading, time
def read(rows):
    try:
        for _ in rows:
            started.set()
    except xmlrel.StoreError as error:
        print(error)
def again():
    while True:
        yield from store.query("//r[normalize-space(b) = 'more text']").texts()
for round in range(30):
    with xmlrel.open("db.sqlite") as store:
        started = threading.Event()
        rows = store.sql("{NUMBERS} SELECT xp_string(i) FROM n") if round % 2 else again()
        thread = threading.Thread(target=read, args=[rows])
        thread.start(), started.wait(), time.sleep(round / 10_000)
    thread.join()
"""
    assert python(script).splitlines() == ["db.sqlite is closed"] * 30
    assert files() == ["db.sqlite"]


def test_closing_rolls_back_a_transaction_in_another_thread():
    written, closed = threading.Event(), threading.Event()

    def write():
        with store.transaction():
            store.load(b"<new/>")
            written.set()
            assert closed.wait(60)

    with ThreadPoolExecutor() as pool:
        with xmlrel.open("db.sqlite") as store:
            writing = pool.submit(write)
            assert written.wait(60)
        left = files()
        closed.set()
        with pytest.raises(xmlrel.StoreError, match="is closed"):
            writing.result()
    assert (left, names()) == (["db.sqlite"], ["old"])


def test_a_store_that_is_dropped_is_tidied():
    xmlrel.open("db.sqlite").load(b"<new/>")
    gc.collect()
    assert files() == ["db.sqlite"]


@pytest.fixture
def soon():
    """Run a function as a signal's handler, after a little work."""
    previous = signal.getsignal(signal.SIGVTALRM)

    def soon(action):
        signal.signal(signal.SIGVTALRM, lambda *_: action())
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)

    yield soon
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize("failure", [TimeoutError, ValueError, SystemExit, KeyboardInterrupt])
@pytest.mark.parametrize("work", ["count(*)", "max(xp_string(i))", "xp_sum(i)", "max(xp_concat('a', 'b', i))"])
def test_what_a_signal_handler_raises_keeps_its_class(soon, work, failure):
    def fail():
        raise failure("mine")

    hook = sys.unraisablehook
    with xmlrel.open("db.sqlite") as store:
        list(store.sql("SELECT 1"))
        soon(fail)
        with pytest.raises(failure, match=r"^mine$"):
            list(store.sql(f"{NUMBERS} SELECT {work} FROM n"))
        assert store.query("count(//r)") == 600
    assert sys.unraisablehook is hook


def test_a_signal_handler_may_close_the_store(soon):
    with xmlrel.open("db.sqlite") as store:
        list(store.sql("SELECT 1"))
        soon(store.close)
        with pytest.raises(xmlrel.StoreError, match="is closed"):
            list(store.sql(f"{NUMBERS} SELECT count(*) FROM n"))
    assert files() == ["db.sqlite"]


def test_what_is_raised_while_a_statement_is_authorized_keeps_its_class(store, monkeypatch):
    class Late:
        def __contains__(self, _):
            raise TimeoutError

    monkeypatch.setattr("xmlrel.query.direct_sql._READING", Late())
    with pytest.raises(TimeoutError):
        store.sql("SELECT 1")


@pytest.mark.parametrize("call", ["xp_float('a')", "xp_add(1)", "xp_string(x'00')"])
def test_a_helper_function_that_fails_is_no_interruption(store, call):
    with pytest.raises(xmlrel.UsageError, match="wrong arguments"):
        list(store.sql(f"SELECT {call}"))


@pytest.mark.parametrize("failure", [TimeoutError, sqlite3.OperationalError])
def test_what_the_users_own_code_raises_in_a_transaction_keeps_its_class(store, failure):
    def fail(*_):
        raise failure("mine")

    with pytest.raises(failure, match=r"^mine$"), store.transaction():
        fail()
    with pytest.raises(failure, match=r"^mine$"):
        store.load(b"<a/>", progress=fail)


def test_looking_for_stores_keeps_this_processs_locks():
    def locks():
        return sorted(line.split()[3:] for line in Path("/proc/locks").read_text().splitlines() if mine in line)

    mine = f" {os.getpid()} "
    with xmlrel.open("db.sqlite") as store, store.transaction():
        held = locks()
        assert stores_in(Path()) == ["db.sqlite"]
        with pytest.raises(xmlrel.StoreError, match="not an xmlrel store"):
            xmlrel.open("db.sqlite-shm")
        assert locks() == held
        assert command("docs", "db").returncode == 0
        assert "db.sqlite-wal" in files()


AS_A_USER = """
with xmlrel.open(":memory:") as warm:
    warm.load(b"<a/>"), warm.query("string(/a)"), warm.remove("document-1"), list(warm.sql("SELECT 1"))
os.path.realpath = os.path.abspath = lambda path, **_: path
if os.getuid() == 0:  # Root may write anywhere.
    os.chown(".", 65534, -1), os.chown("db.sqlite", 65534, -1), os.chroot("."), os.setuid(65534)
os.chmod("db.sqlite", 0o444)
"""


def test_reading_a_read_only_file_leaves_nothing_beside_it():
    script = """
for readonly in (True, False):
    with xmlrel.open("db.sqlite", readonly=readonly) as store:
        print(len(store.docs()), *os.listdir())
with xmlrel.open("db.sqlite") as store:
    rows = store.sql("SELECT * FROM Element")
    os.utime("db.sqlite", (0, 0))
    try:
        list(rows)
    except xmlrel.StaleError:
        print("stale")
"""
    assert python(AS_A_USER + script).splitlines() == ["1 db.sqlite", "1 db.sqlite", "stale"]


def test_side_files_that_another_reader_left_do_not_block_writes():
    script = """
import sqlite3
raw = sqlite3.connect("db.sqlite")
raw.execute("SELECT * FROM Stamp").fetchall(), raw.close()
print(len(os.listdir()))
os.chmod("db.sqlite", 0o644)
with xmlrel.open("db.sqlite") as store:
    store.remove("old")
print(*os.listdir())
"""
    assert python(AS_A_USER + script).split() == ["3", "db.sqlite"]


@pytest.mark.parametrize(
    "write", [("load", "more.xml"), ("insert", "db", "/all", "<a>" + "<b>some text</b>" * 1000 + "</a>")]
)
def test_a_log_that_cannot_be_moved_into_the_file_is_reported(write):
    with xmlrel.open("db.sqlite") as store:
        store.load(records(6000, "s").replace(b"all>", b"other>"))
    Path("more.xml").write_bytes(records(600))
    room = os.path.getsize("db.sqlite")
    result = command(*write, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert (result.returncode, result.stderr.count("saved, but in db.sqlite-wal")) == (0, 1), result.stderr
    assert command("check", "db").returncode == 0
    with xmlrel.open(shutil.copy("db.sqlite", "copy.sqlite")) as copy:
        assert copy.query("count(/all/r | /all/a)") == (1200 if write[0] == "load" else 601)


@pytest.mark.parametrize("is_empty", [True, False])
def test_a_write_puts_a_store_back_in_wal_mode(is_empty):
    if is_empty:
        os.remove("db.sqlite")
        python("xmlrel.open('db.sqlite').load(b'<a/>', progress=lambda *_: os._exit(0))")
    else:
        with closing(sqlite3.connect("db.sqlite")) as raw:
            raw.execute("PRAGMA journal_mode = DELETE")
    assert journal_mode() == "delete"
    with xmlrel.open("db.sqlite") as store, store.transaction():
        store.load(b"<new/>")
    assert journal_mode() == "wal"


def test_a_store_that_hides_another_is_opened_with_a_warning():
    with pytest.raises(xmlrel.StoreError, match=r"did you mean db\.sqlite"):
        xmlrel.open("db", readonly=True)
    with pytest.warns(xmlrel.XmlrelWarning, match=r"Name db\.sqlite in full"), xmlrel.open("db") as store:
        assert store.docs() == []
    result = command("query", "db", "count(//r)")
    assert (result.stdout, result.stderr.count("Name db.sqlite in full")) == ("0\n", 1)
    assert command("query", "db.sqlite", "count(//r)").stderr == ""


def test_an_sqlite_that_is_too_old_or_lacks_json_is_refused(monkeypatch):
    class WithoutJson(sqlite3.Connection):
        def execute(self, sql):
            return super().execute(sql.replace("json_", "absent_"))

    connection.require_sqlite.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
        with pytest.raises(xmlrel.StoreError, match=r"needs 3\.35\.0 or later"):
            xmlrel.open("new.sqlite")
    monkeypatch.setattr(sqlite3, "connect", WithoutJson)
    with pytest.raises(xmlrel.StoreError, match="without the JSON functions"):
        xmlrel.open("new.sqlite")
    assert files() == ["db.sqlite"]


def test_a_failed_first_load_leaves_no_file_where_open_files_cannot_be_deleted(monkeypatch):
    def remove(path, remove=os.remove):
        if any(open_one.path == path for open_one in connection.connections):
            raise PermissionError(path)
        remove(path)

    monkeypatch.setattr(os, "remove", remove)
    with xmlrel.open("new.sqlite") as store, pytest.raises(xmlrel.LoadError):
        store.load(b"<a>")
    assert files() == ["db.sqlite"]


def test_a_half_read_result_does_not_keep_the_log_after_exit():
    python("rows = xmlrel.open('db.sqlite').sql('SELECT * FROM Element')")
    assert files() == ["db.sqlite"]


@pytest.mark.parametrize(("path", "timeout"), [(5, 1), ("", 1), ("a\0b", 1), ("a.sqlite", "1"), ("a.sqlite", None)])
def test_open_refuses_bad_arguments(path, timeout):
    with pytest.raises(xmlrel.UsageError):
        xmlrel.open(path, timeout=timeout)


def test_a_timeout_may_be_endless():
    with xmlrel.open("db.sqlite", timeout=float("inf")) as store:
        store.remove("old")
    assert names() == []


@pytest.mark.parametrize("target", [3.5, io.StringIO()])
def test_export_refuses_what_is_not_a_binary_file(target):
    with xmlrel.open("db.sqlite") as store, pytest.raises(xmlrel.UsageError, match="opened with 'wb'"):
        store.export("old", target)


def test_closing_with_a_half_read_result_moves_later_writes_into_the_file():
    with xmlrel.open("db.sqlite") as store:
        rows = store.sql("SELECT * FROM Element")
        store.load(b"<new/>", name="new")
    assert (files(), names()) == (["db.sqlite"], ["old", "new"])
    with pytest.raises(xmlrel.StoreError, match="is closed"):
        next(rows)


def test_a_warning_of_the_collector_does_not_take_the_place_of_a_querys_error(store, monkeypatch):
    passed_on = []
    monkeypatch.setattr(sys, "unraisablehook", passed_on.append)
    store.load(b"<a><b>1</b><b>x</b></a>")
    try:
        exec("def interrupted(): raise ResourceWarning\ninterrupted()", {"__name__": "xmlrel.sql.helpers"})
    except ResourceWarning as warning:
        unraisable = types.SimpleNamespace(exc_value=warning, exc_traceback=warning.__traceback__.tb_next)
    values = iter(store.query("//b/xs:double(.)", engine="stream"))
    assert next(values) == 1
    sys.unraisablehook(unraisable)
    with pytest.raises(xmlrel.XPathError):
        next(values)
    assert passed_on == [unraisable]
