"""Helpers for tests of the file db.sqlite in the current folder, and of the processes that use it."""

import subprocess
import sys
from pathlib import Path

import xmlrel
from support.processes import records

ENDLESS_NUMBERS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "


def make_old_store():
    """Make db.sqlite with one document, named "old", of 600 records."""
    with xmlrel.open("db.sqlite") as store:
        store.load(records(600), name="old")


def run_script(script):
    """Run Python code in a new process, which must succeed with no warning, and return what it printed."""
    arguments = [sys.executable, "-W", "error", "-c", "import gc, os, sys, xmlrel\n" + script]
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, ""), result.stderr
    return result.stdout


def checked_document_names():
    """Return the names of the documents in db.sqlite, which must pass its check."""
    with xmlrel.open("db.sqlite") as store:
        assert store.check() == []
        return [document.name for document in store.docs()]


def file_names():
    """Return the names of the files in the current folder."""
    return sorted(path.name for path in Path().iterdir())
