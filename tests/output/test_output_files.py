"""table, values and sql write files by their suffix, whole or not at all."""

import datetime
import json
import os
from pathlib import Path

import pytest

XML = (
    '<r><e ok="true" z="007"><d>2024-01-02</d><at>2024-01-02T03:04:05Z</at><n>1</n><n>2</n></e>'
    '<e ok="false" z="8"><d>2024-02-03</d><n>3</n></e></r>'
)
TYPED = ("table", "db", "//e", "--flatten", "--types")
FIRST = {"ok": True, "z": "007", "d": "2024-01-02", "at": "2024-01-02T03:04:05Z", "n": [1, 2]}


@pytest.fixture(autouse=True)
def loaded(in_empty_folder, run):
    Path("f.xml").write_text(XML)
    run("load", "f.xml")


@pytest.mark.parametrize("format", ["csv", "tsv", "json", "jsonl"])
@pytest.mark.parametrize("command", [TYPED, ("values", "db", "//n"), ("sql", "db", "SELECT 'é' AS a")])
def test_a_file_holds_what_would_be_printed(run, command, format):
    result = run(*command, "-o", f"out.{format.upper()}")
    assert (result.stdout, result.stderr[:5]) == ("", "Wrote")
    assert Path(f"out.{format.upper()}").read_text("utf-8") == run(*command, "--format", format).stdout != ""


def test_typed_values_in_text_formats(run):
    assert json.loads(run(*TYPED, "--limit", "1", "--format", "json").stdout) == [FIRST]
    assert run(*TYPED).stdout.splitlines()[1] == 'true,007,2024-01-02,2024-01-02T03:04:05Z,"[1, 2]"'
    assert json.loads(run(*TYPED, "--type", "z=integer", "--format", "json").stdout)[0]["z"] == 7


def test_parquet_has_real_types(run):
    parquet = pytest.importorskip("pyarrow.parquet")
    run(*TYPED, "-o", "out.parquet")
    times = {"d": datetime.date(2024, 1, 2), "at": datetime.datetime(2024, 1, 2, 3, 4, 5, tzinfo=datetime.UTC)}
    assert parquet.read_table("out.parquet").to_pylist()[0] == FIRST | times
    run("values", "db", "//@z", "-o", "out.parquet")
    assert parquet.read_table("out.parquet").to_pydict() == {"value": ["007", "8"], "count": [1, 1]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*TYPED, "-o", "f.xml"), "tells no format"),
        ((*TYPED, "-o", "db.sqlite", "--format", "csv"), "is the store"),
        ((*TYPED, "-o", "x.parquet", "--format", "csv"), "what its name says"),
        ((*TYPED, "-o", "absent/x.csv"), "cannot write absent/x.csv"),
        ((*TYPED, "-o", "old.csv", "--into", "t"), "either --into"),
        ((*TYPED, "-o", "old.csv", "--type", "d=integer"), "column d, row 1"),
        ((*TYPED, "--type", "d"), "NAME=TYPE"),
        (("sql", "db", "SELECT json(name) FROM (SELECT '1' name UNION ALL SELECT '{')", "-o", "old.csv"), "JSON"),
    ],
)
def test_a_failure_leaves_the_folder_as_it_was(run, arguments, message):
    Path("old.csv").write_text("old")
    before = sorted(os.listdir())
    assert message in run(*arguments, status=1 if "cannot write" in message else 2).stderr
    assert (sorted(os.listdir()), Path("old.csv").read_text(), Path("f.xml").read_text()) == (before, "old", XML)
