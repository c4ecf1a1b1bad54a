"""Helpers and fixtures for the tests of sharded stores."""

import os
import random
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import xmlrel
from support.generators import document
from support.processes import wait_until
from xmlrel.cluster import runner


class Cluster:
    """A scheduler's worker processes, which a test may kill."""

    def __init__(self, client):
        self.client = client
        self.workers = {}

    def fill(self):
        """Start workers until there are two."""
        while len(self.workers) < 2:
            arguments = [sys.executable, "-c", runner._WORKER_PROGRAM, self.client.scheduler.address, *sys.path]
            process = subprocess.Popen(arguments, stdin=subprocess.PIPE)
            self.workers[process.pid] = process
        wait_until(lambda: len(self.client.nthreads()) == 2)

    def kill(self, pid):
        with self.workers.pop(pid) as process:
            process.kill()
        wait_until(lambda: len(self.client.nthreads()) == len(self.workers))

    def with_open(self, suffix):
        """Return the id of a worker process that has such a file open, or None."""
        for pid in self.workers:
            if any(os.path.realpath(link).endswith(suffix) for link in Path(f"/proc/{pid}/fd").iterdir()):
                return pid
        return None


def write_files(documents, folder="in"):
    """Make a folder with a numbered file for each document, and return its name."""
    Path(folder).mkdir()
    for number, xml in enumerate(documents):
        Path(folder, f"{number}.xml").write_bytes(xml)
    return folder


def record_submitted_tasks(monkeypatch):
    """Return a list, to which the name of each task is added as it is submitted."""
    names = []
    submit = runner.Runner.submit

    def recording_submit(self, task, *arguments, **options):
        names.append(task.__name__)
        return submit(self, task, *arguments, **options)

    monkeypatch.setattr(runner.Runner, "submit", recording_submit)
    return names


@pytest.fixture(name="running", scope="module")
def running_fixture():
    """A real scheduler on loopback."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, silence_logs=50, **options) as scheduler,
        Client(scheduler, set_as_default=False) as client,
    ):
        cluster = Cluster(client)
        yield cluster
        for pid in list(cluster.workers):
            cluster.kill(pid)


@pytest.fixture(name="cluster")
def cluster_fixture(running):
    """That scheduler, with two worker processes."""
    running.fill()
    return running


@pytest.fixture(name="pair")
def pair_fixture(cluster):
    """A sharded store and a single one, after the same loads and removals."""
    rng = random.Random(1)
    write_files([document(rng, size=20, namespaces=True) for _ in range(7)])
    with tarfile.open("more.tar", "w") as archive:
        archive.add(write_files([document(rng, size=20) for _ in range(5)], "more"))
    with xmlrel.open("corpus", shards=3, scheduler=cluster.client) as sharded, xmlrel.open(":memory:") as single:
        for store in (sharded, single):
            store.load("in")
            store.load("more.tar")
            store.load(b"<a xmlns:only='urn:here'><only:b k='1'>2</only:b></a>")
            store.load("in/2.xml", replace=True)
            store.remove("in/4.xml")
        yield sharded, single
