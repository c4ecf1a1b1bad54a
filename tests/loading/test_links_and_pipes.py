"""Inputs that are not plain files: symbolic links, pipes, and descriptors that only this process has."""

import os
import subprocess
from pathlib import Path

import pytest
from support.processes import XMLREL, records

import xmlrel
from xmlrel.shredding import worker


def test_dots_after_a_link_lead_where_the_system_says():
    Path("real/sub").mkdir(parents=True)
    Path("link").symlink_to("real/sub")
    Path("a.xml").write_text("<wrong/>")
    Path("real/a.xml").write_text("<right/>")
    with xmlrel.open(":memory:") as store:
        store.load("link/../a.xml")
        assert store.query("name(/*)") == "right"


def test_pipes_and_broken_links_in_a_folder_are_counted_or_reported():
    Path("a.xml").write_text("<a/>")
    os.mkfifo("pipe")
    os.symlink("absent", "broken.xml")
    for source in (".", "*"):
        with xmlrel.open(":memory:") as store:
            report = store.load(source, skip_bad=True)
        assert (report.documents, report.ignored, len(report.skipped)) == (["a.xml"], 1, 1)


@pytest.mark.parametrize(
    "line",
    [
        '"$@" /dev/stdin < big.xml',
        '"$@" /dev/fd/3 3< big.xml',
        'ln -s /dev/stdin link; "$@" link < big.xml',
        '"$@" <(cat big.xml)',
        'mkfifo pipe; cat big.xml > pipe & "$@" pipe',
    ],
)
def test_a_large_input_is_read_from_a_descriptor(line):
    Path("big.xml").write_bytes(records(3) + b" " * worker._MIN_BYTES_FOR_A_PROCESS)
    subprocess.run(["bash", "-c", line, "bash", *XMLREL, "load", "--db", "db.sqlite"], check=True, timeout=60)
    with xmlrel.open("db.sqlite") as store:
        assert store.query("count(//r)") == 3
