"""A new process answers a small scan without importing the SQL compiler."""

import subprocess
import sys

import pytest

import xmlrel

SCRIPT = """
import sys, xmlrel
with xmlrel.open("db.sqlite") as store:
    exec(sys.argv[1])
print("sqlalchemy" in sys.modules)
"""


@pytest.mark.parametrize(
    ("code", "output"),
    [
        ("print(*store.query('//r[a > 98]/@id').texts())", "99 False"),
        ("print(store.query('count(//r[count(../r) > a])'))", "100.0 True"),
        ("print(sum(store.query('count(//r[a > 98])') for _ in range(3)))", "3.0 True"),
        ("print(store.explain('//r[a > 98]').engine)", "sql True"),
    ],
    ids=["a small scan", "a scan that repeats work", "many scans", "an explanation"],
)
def test_only_the_first_small_scans_are_streamed(code, output):
    with xmlrel.open("db.sqlite") as store:
        store.load(("<rs>" + "".join(f"<r id='{n}'><a>{n}</a></r>" for n in range(100)) + "</rs>").encode())
    assert subprocess.check_output([sys.executable, "-c", SCRIPT, code], text=True).split() == output.split()


def test_a_query_command_leaves_no_garbage_to_search_at_its_exit():
    with xmlrel.open("db.sqlite") as store:
        store.load(b"<r/>")
    code = "import atexit, gc, xmlrel.cli; atexit.register(lambda: print(len(gc.get_objects()))); xmlrel.cli.main()"
    command = [sys.executable, "-c", code, "query", "db.sqlite", "count(/r)", "--engine", "sql"]
    answer, objects = subprocess.check_output(command, text=True).split()
    assert answer == "1"
    assert int(objects) < 1000
