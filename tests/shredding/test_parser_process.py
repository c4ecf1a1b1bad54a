"""The second process of a load: whatever it prints, and however it fails, the load tells the truth."""

import sys
from pathlib import Path

import pytest
from support.processes import records

import xmlrel
from xmlrel.shredding import worker


@pytest.fixture
def load_in_child(monkeypatch):
    """Load in a second process that first runs some code, as it would a sitecustomize module."""

    def load(code):
        monkeypatch.setattr(worker, "_MIN_BYTES_FOR_A_PROCESS", 0)
        monkeypatch.setattr(worker, "_CHILD_PROGRAM", f"import os, sys\n{code}\n{worker._CHILD_PROGRAM}")
        Path("a.xml").write_bytes(records(3))
        with xmlrel.open(":memory:") as store:
            store.load("a.xml")
            return store.query("count(//r)")

    return load


def test_what_the_parsers_process_prints_does_no_harm(load_in_child, capfd):
    assert load_in_child("os.write(1, b'x' * 2_000_000); os.write(2, b'noise'); print('held back', end='')") == 3
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("code", "kind", "message"),
    [
        ("import absent_module", xmlrel.LoadError, "ended early, with status 1: .*absent_module"),
        ("ShredJob.run = lambda _: 1 / 0", xmlrel.LoadError, "failed: ZeroDivisionError"),
        ("ShredJob.run = lambda _: os.kill(os.getpid(), 9)", xmlrel.LoadError, r"status -9 \(Killed"),
        ("ShredJob.run = lambda _: bytes(1 << 60)", MemoryError, None),
    ],
)
def test_a_failure_of_the_parsers_process_is_reported_as_what_it_is(load_in_child, code, kind, message):
    with pytest.raises(kind, match=message):
        load_in_child(f"sys.path[:] = sys.argv[1:]; from xmlrel.shredding.job import ShredJob; {code}")


def test_a_load_does_without_a_process_that_cannot_be_made(load_in_child, monkeypatch):
    monkeypatch.setattr(sys, "executable", "absent")
    assert load_in_child("") == 3
