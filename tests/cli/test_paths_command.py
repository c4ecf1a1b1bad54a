"""`paths` shows each label path with its counts and samples."""

import json

import pytest
from support.small_tables import PEOPLE


@pytest.fixture
def people(run):
    run("load", "-", input=PEOPLE)


def test_paths_gives_counts_occurrences_and_samples(run, people):
    summaries = {each["path"]: each for each in json.loads(run("paths", "db", "--format", "json").stdout)}
    assert [(path, each["count"], each["occurs"]) for path, each in summaries.items()] == [
        ("/r", 1, "1"), ("/r/@v", 1, "1"), ("/r/p", 3, "1+"), ("/r/p/@id", 3, "1"), ("/r/p/@name", 1, "0-1"),
        ("/r/p/name", 3, "1"), ("/r/p/tag", 3, "0+"), ("/r/p/at", 1, "0-1"), ("/r/p/at/city", 1, "1"),
    ]  # fmt: skip
    assert (summaries["/r/p/tag"]["samples"], summaries["/r/p"]["per_parent"]) == (["x", "y", "z"], 3)
    assert [line.split()[0] for line in run("paths", "db", "--depth", "2").stdout.splitlines()] == [
        "path",
        "/r",
        "/r/@v",
        "/r/p",
    ]
    assert [line.split()[0] for line in run("paths", "db", "CIT").stdout.splitlines()] == ["path", "/r/p/at/city"]
