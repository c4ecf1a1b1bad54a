"""The life of workers and schedulers: their start, their loss, a close and a fork."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from support.clusters import cluster_fixture, running_fixture, write_files  # noqa: F401
from support.processes import children, has_ended, records, wait_until

import xmlrel
from xmlrel.cluster import runner


def test_a_worker_killed_during_a_load_loses_and_duplicates_nothing(cluster):
    write_files([records(15_000)] * 4)
    with xmlrel.open("corpus", shards=2, scheduler=cluster.client) as store, ThreadPoolExecutor() as pool:
        store.load(b"<earlier/>")
        loading = pool.submit(store.load, "in")
        victim = wait_until(lambda: cluster.with_open(".part-journal"))
        with xmlrel.open("corpus", scheduler=cluster.client, timeout=0.1) as other:
            assert len(other.docs()) == 1
            with pytest.raises(xmlrel.StoreError, match="busy"):
                other.remove("document-1")
        cluster.kill(victim)
        assert len(loading.result().documents) == 4
        assert (store.query("count(//r)"), store.query("count(/*)"), store.check()) == (60_000, 5, [])
    assert sorted(path.suffix for path in Path("corpus").iterdir()) == [".db", ".json", ".lock", ".sqlite", ".sqlite"]


def test_a_worker_killed_during_a_query_loses_and_duplicates_nothing(cluster):
    with xmlrel.open("corpus", shards=1, scheduler=cluster.client) as store:
        store.load(records(45_000))
        ids = store.query("//r/@id").texts()
        found = [next(ids)]
        cluster.kill(cluster.with_open(next(Path("corpus").glob("shard-*")).name))
        assert [*found, *ids] == list(map(str, range(45_000)))


def test_without_a_scheduler_an_unguarded_script_uses_this_machine_and_leaves_no_process():
    write_files([records(10)] * 3)
    script = """
import sys, xmlrel, xmlrel.cluster.runner
store = xmlrel.open("corpus", shards=2)
store.load("in")
xmlrel.cluster.runner._BYTES_WORTH_PROCESSES = 0
print(store.query("count(//r)"), flush=True)
sys.stdin.read()
"""
    Path("script.py").write_text(script)
    with subprocess.Popen(
        [sys.executable, "script.py"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline() == b"30.0\n"
        workers = children(process.pid)
        process.kill()
        assert process.stderr.read() == b""
    assert len(workers) == os.cpu_count()
    wait_until(lambda: all(map(has_ended, workers)))


def test_a_result_that_takes_over_a_second_to_fetch_arrives(cluster):
    class Slow:
        def __reduce__(self):
            __import__("time").sleep(1.2)
            return str, ("here",)

    with closing(runner.Runner(cluster.client)) as running:
        running.prepare(0)
        assert running.result(running.submit(Slow)) == "here"


@pytest.fixture
def idle():
    """A scheduler without workers."""
    with LocalCluster(n_workers=0, silence_logs=50, scheduler_kwargs={"dashboard": False}, **runner._LOOPBACK) as idle:
        yield idle


def test_a_signal_handlers_timeout_ends_the_wait_for_a_task(idle, monkeypatch):
    def too_late(*_):
        raise TimeoutError("the user's own")

    def result_with_alarm(self, future, wait_for_result=runner.Runner.result):
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        return wait_for_result(self, future)

    monkeypatch.setattr(runner.Runner, "result", result_with_alarm)
    before = signal.signal(signal.SIGALRM, too_late)
    try:
        with xmlrel.open("corpus", shards=1, scheduler=idle.scheduler_address) as store:
            with pytest.raises(TimeoutError, match="own"):
                store.load(b"<a/>")
            assert store.docs() == []
    finally:
        signal.signal(signal.SIGALRM, before)


def test_a_scheduler_that_is_gone_is_a_store_error_in_every_call(cluster, idle):
    with xmlrel.open("corpus", shards=1, scheduler=cluster.client) as store:
        store.load(b"<a/>")
    with (
        Client(idle.scheduler_address, set_as_default=False, timeout=1) as client,
        xmlrel.open("corpus", scheduler=client) as store,
    ):
        idle.close()
        for use in (
            lambda: store.query("count(/a)"),
            lambda: list(store.query("/a")),
            lambda: list(store.table("/a", ["."])),
            lambda: list(store.match("/a")),
            lambda: store.load(b"<b/>"),
            store.check,
        ):
            with pytest.raises(xmlrel.StoreError, match="scheduler"):
                use()


def test_closing_leaves_no_file_open_and_ends_the_results():
    with xmlrel.open("corpus", shards=1) as store:
        store.load(records(25_000))
        earlier = store.query("/all").first()
        store.load(b"<b/>")
        assert store.paths()
        ids = store.query("//r/@id").texts()
        next(ids)
    assert not [link for link in Path("/proc/self/fd").iterdir() if "corpus" in os.path.realpath(link)]
    for use in (lambda: list(ids), lambda: earlier.text, lambda: store.load(b"<c/>")):
        with pytest.raises(xmlrel.StoreError, match="closed"):
            use()


def test_after_a_fork_the_store_is_opened_again():
    script = """
import os, signal, xmlrel
store = xmlrel.open("corpus", shards=1)
store.load(b"<old/>")
store.query("count(/*)")
if not os.fork():
    signal.alarm(20)
    try:
        store.query("count(/*)")
    except xmlrel.StoreError as error:
        print(error)
    store.close()
    with xmlrel.open("corpus") as again:
        again.load(b"<new/>")
        print(again.query("count(/*)"), flush=True)
    os._exit(0)
os.wait()
print(store.query("count(/*)"))
store.close()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert done.stdout == "corpus was opened before a fork; open it again in this process\n2.0\n2.0\n", done.stderr
