"""A thread that outlives the main one, when Python has already shut `concurrent.futures` down."""

import subprocess
import sys
import textwrap

import pytest

PROGRAM = """
import io, threading, xmlrel
{early}
def work():
    threading.main_thread().join()
{late}
threading.Thread(target=work).start()
"""


def printed_late(late, early=""):
    program = PROGRAM.format(early=early, late=textwrap.indent(textwrap.dedent(late), "    "))
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.splitlines()


@pytest.mark.parametrize("early", ["", "import concurrent.futures.thread"])
def test_a_single_store_does_all_its_work(early):
    late = """
        with xmlrel.open("db") as store:
            store.load(b"<r><i>oak</i><i>ash</i></r>", name="r")
            store.index()
            store.set("//i[2]", "elm")
            store.export("r", exported := io.BytesIO())
            store.normalize("tables")
            print(store.check(), [hit.snippet for hit in store.search("elm")], len(list(store.table("//i"))))
            print(exported.getvalue().split()[-1].decode())
    """
    assert printed_late(late, early) == ["[] ['elm'] 2", "<r><i>oak</i><i>elm</i></r>"]


@pytest.mark.parametrize("early", ["", "store = xmlrel.open('db', shards=2); store.load(b'<r/>')"])
def test_a_sharded_store_says_why_it_cannot(early):
    late = f"""
        with {"store" if early else "xmlrel.open('db', shards=2)"} as opened:
            try:
                opened.load(b"<r/>")
            except xmlrel.StoreError as error:
                print(error)
    """
    [error] = printed_late(late, early)
    assert "main thread has ended" in error


def test_parquet_and_data_frames_can_be_made():
    late = """
        with xmlrel.open("db") as store:
            store.load(b"<r><i>1.5</i><i>2</i></r>")
            store.normalize("tables", format="parquet")
            print([len(getattr(store.table("//i"), f"to_{kind}")()) for kind in ("arrow", "pandas", "polars")])
    """
    assert printed_late(late) == ["[2, 2, 2]"]
