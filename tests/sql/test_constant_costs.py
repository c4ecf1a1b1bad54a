"""Work, memory and imports that must not grow with the store or with the result."""

import subprocess
import sys
import tracemalloc
from collections import deque

import pytest
from support.oracle import stored
from support.processes import records
from support.work import counted

import xmlrel
from xmlrel.stream import spill


@pytest.mark.parametrize("xpath", ["//r", "//a | //b", "//r[a != 'x']/b", "//r[@id = '5']/a", "//*"])
def test_the_first_result_costs_the_same_in_a_larger_store(xpath):
    instructions = []
    for count in (8_000, 24_000):
        store = stored(records(count))
        nodes = store.query(xpath)
        nodes.first()
        with counted(store) as work:
            assert nodes.first()
        instructions.append(work["instructions"])
    assert instructions[1] <= instructions[0] * 1.2 + 1


def test_printing_elements_takes_no_statement_for_each():
    store = stored("<r xmlns='urn:r'>" + "<a xmlns:p='urn:p'><b k='1'><c/>x</b></a><a><b/></a>" * 2000 + "</r>")
    with counted(store) as work:
        assert len(set(store.query("//b").markup())) == 2
    assert work["statements"] < 100


def test_adding_a_small_document_costs_the_same_in_a_larger_store():
    instructions = []
    for count in (100, 10_000):
        store = stored(records(count))
        with counted(store) as work:
            store.load(records(3))
        instructions.append(work["instructions"])
    assert instructions[1] <= instructions[0] * 1.2 + 1


@pytest.mark.parametrize("engine", ["sql", "stream"])
def test_memory_does_not_grow_with_the_file_or_the_result(engine, monkeypatch):
    monkeypatch.setattr(spill, "ROWS_IN_MEMORY", 500)
    monkeypatch.setattr("xmlrel.shredding.job._NODES_PER_BATCH", 2_000)  # Even the smaller file must fill several.
    peaks = []
    for count in (4_000, 4_000, 16_000):  # The first run only fills the caches.
        xml = records(count)
        tracemalloc.start()
        with stored(xml) as store:
            deque(store.query("//* | //r/following-sibling::r[1]", engine=engine).pieces(markup=True), maxlen=0)
        _, peak = tracemalloc.get_traced_memory()
        peaks.append(peak)
        tracemalloc.stop()
    assert peaks[2] < peaks[1] * 1.5


def test_a_look_up_from_a_new_process_imports_nothing_heavy():
    with xmlrel.open("db.sqlite") as store:
        store.load(records(3000))
    script = """
import sys, xmlrel.cli
xmlrel.cli.cli(["query", "db", sys.argv[1]], standalone_mode=False)
print(*sorted({"alembic", "dask", "distributed", "lxml", "rich", "sqlalchemy"} & set(sys.modules)))
"""
    for xpath, output in {
        "//r[@id = '7']/a": "<a>text 7</a>\n\n",
        "//r[a = //r[@id = '7']/a]/@id": "7\nsqlalchemy\n",
    }.items():
        assert subprocess.check_output([sys.executable, "-c", script, xpath], text=True) == output
