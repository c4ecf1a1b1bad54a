"""How the commands treat their pipes, their arguments, warnings, numbers that JSON lacks, and their exit."""

import json
import os
import subprocess
import sys
import warnings

import pytest
from support.processes import XMLREL, records

import xmlrel
from xmlrel.cli import cli


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--help"], 0),
        (["table", "db", "//r", "--format", "table"], 0),
        (["query", "db", "/"], 0),
        (["export", "db"], 0),
        (["query", "db", "//absent", "--count", "-e"], 1),
        (["query", "db", "//["], 2),
    ],
)
def test_a_closed_pipe_is_no_failure_and_hides_none(run, arguments, status):
    run("load", "-", input=records(300))
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        assert subprocess.run([*XMLREL, *arguments], stdout=pipe, stderr=pipe, timeout=60).returncode == status


def test_arguments_are_not_expanded_on_windows(monkeypatch):
    seen = {}
    monkeypatch.setattr("click.Group.main", lambda _, **options: seen.update(options))
    cli()
    assert seen == {"windows_expand_args": False}


def test_any_command_says_a_warning_once(run, monkeypatch):
    def docs(_):
        for _ in range(2):
            warnings.warn("mind this", xmlrel.XmlrelWarning, stacklevel=1)
        return []

    run("load", "-", input="<r/>")
    monkeypatch.setattr(xmlrel.Store, "docs", docs)
    assert run("docs", "db").stderr == "Warning: mind this\n"


def test_infinities_and_nan_are_valid_json(run, engine):
    run("load", "-", input="<r/>")
    columns = ["a[]=1 div 0", "b[]=-1 div 0", "c[]=0 div 0", "--engine", engine]
    expected = {"a": ["Infinity"], "b": ["-Infinity"], "c": []}
    assert json.loads(run("table", "db", "/r", *columns, "--format", "json").stdout) == [expected]
    run("table", "db", "/r", *columns, "--into", "t")
    [row] = json.loads(run("sql", "db", "SELECT * FROM t", "--format", "json").stdout)
    assert {name: json.loads(text) for name, text in row.items()} == expected


def test_a_query_command_leaves_no_garbage_to_search_at_its_exit():
    with xmlrel.open("db.sqlite") as store:
        store.load(b"<r/>")
    code = "import atexit, gc, xmlrel.cli; atexit.register(lambda: print(len(gc.get_objects()))); xmlrel.cli.main()"
    command = [sys.executable, "-c", code, "query", "db.sqlite", "count(/r)", "--engine", "sql"]
    answer, objects = subprocess.check_output(command, text=True).split()
    assert answer == "1"
    assert int(objects) < 1000
