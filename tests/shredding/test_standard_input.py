"""A worker waits for its parent on a descriptor of its own: on Windows, a wait on standard input hangs numpy."""

import os
import subprocess
import sys

import pytest
from support.processes import wait_until

import xmlrel
from xmlrel.shredding import worker
from xmlrel.web import workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")


def assert_waits_apart_from_standard_input(start, *arguments):
    command = [sys.executable, "-c", start, *arguments, *sys.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: os.readlink(f"/proc/{process.pid}/fd/0") == os.devnull, seconds=30)
            assert process.poll() is None
            process.stdin.close()
            process.wait(30)
        finally:
            process.kill()


def test_the_parser_of_a_load():
    assert_waits_apart_from_standard_input(worker._CHILD_PROGRAM)


def test_a_worker_of_the_server():
    xmlrel.open("db.sqlite").close()
    assert_waits_apart_from_standard_input(workers._WORKER_PROGRAM, "db.sqlite", "scratch")


def test_a_worker_of_the_local_cluster():
    distributed = pytest.importorskip("distributed")
    from xmlrel.cluster import runner

    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, processes=False, **options) as cluster:
        assert_waits_apart_from_standard_input(runner._WORKER_PROGRAM, cluster.scheduler_address)
