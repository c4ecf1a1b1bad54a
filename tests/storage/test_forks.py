"""A connection never crosses a fork, since the child could lose commits or undo its parent's."""

import os

import pytest
from support.store_file import checked_document_names, make_old_store, run_script


@pytest.fixture(autouse=True)
def old_store(in_empty_folder):
    make_old_store()


@pytest.mark.parametrize("half_read", [False, True])
def test_a_forked_child_commits_after_its_parent_has_closed(half_read):
    script = f"""
store = xmlrel.open("db.sqlite")
opened = os.pipe()
closed = os.pipe()
rows = store.sql("SELECT * FROM Element")
next(rows) if {half_read} else list(rows)
if not os.fork():
    with xmlrel.open("db.sqlite") as own:
        own.docs()
        for use in [store.docs, lambda: next(rows)] if {half_read} else [store.docs]:
            try:
                use()
            except xmlrel.StoreError:
                print("refused", flush=True)
        store.close()
        del store, rows
        gc.collect()
        os.write(opened[1], b".")
        os.read(closed[0], 1)
        own.load(b"<new/>", name="new")
    sys.exit()
os.read(opened[0], 1)
print(len(list(rows)))
store.close()
os.write(closed[1], b".")
assert os.wait()[1] == 0
"""
    assert run_script(script).split() == (["refused", "refused", "1800"] if half_read else ["refused", "0"])
    assert checked_document_names() == ["old", "new"]


@pytest.mark.parametrize("journal", ["log", "first load"])
def test_a_child_that_exits_leaves_its_parents_write_alone(journal):
    if journal == "first load":
        os.remove("db.sqlite")
    script = """
import xmlrel.storage.file.connection, xmlrel.loading.single_file as loading
xmlrel.storage.file.connection._CACHE_KIB = 50
def fork(*arguments, stamp=loading.stamp, **options):
    if not os.fork():
        try:
            xmlrel.open("db.sqlite")
        except xmlrel.StoreError as error:
            sys.exit(print(error))
    assert os.wait()[1] == 0
    stamp(*arguments, **options)
loading.stamp = fork
with xmlrel.open("db.sqlite") as store:
    store.load(b"<a>" + b"<b>text</b>" * 5000 + b"</a>", name="new")
"""
    assert "when this process was forked" in run_script(script)
    assert checked_document_names() == (["old", "new"] if journal == "log" else ["new"])


def test_a_child_has_the_users_hook_back_and_can_run_helper_functions():
    script = """
hook = sys.unraisablehook
rows = xmlrel.open("db.sqlite").sql("SELECT xp_string(value) FROM Value")
if not os.fork():
    print(sys.unraisablehook is hook)
    try:
        xmlrel.open("db.sqlite").sql("SELECT xp_float('a')")
    except xmlrel.UsageError as error:
        print(str(error).partition(":")[0])
    sys.exit()
assert os.wait()[1] == 0
"""
    assert run_script(script).splitlines() == ["True", "wrong arguments"]
