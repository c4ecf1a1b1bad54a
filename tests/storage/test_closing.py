"""Closing or dropping a store ends its reads and writes in every thread, and leaves one file."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.store_file import ENDLESS_NUMBERS, checked_document_names, file_names, make_old_store, run_script

import xmlrel


@pytest.fixture(autouse=True)
def old_store(in_empty_folder):
    make_old_store()


def test_closing_stops_readers_in_other_threads():
    script = f"""
import threading, time
def read(rows):
    try:
        for _ in rows:
            started.set()
    except xmlrel.StoreError as error:
        print(error)
def again():
    while True:
        yield from store.query("//r[normalize-space(b) = 'more text']").texts()
for round in range(30):
    with xmlrel.open("db.sqlite") as store:
        started = threading.Event()
        rows = store.sql("{ENDLESS_NUMBERS} SELECT xp_string(i) FROM n") if round % 2 else again()
        thread = threading.Thread(target=read, args=[rows])
        thread.start()
        started.wait()
        time.sleep(round / 10_000)
    thread.join()
"""
    assert run_script(script).splitlines() == ["db.sqlite is closed"] * 30
    assert file_names() == ["db.sqlite"]


def test_closing_rolls_back_a_transaction_in_another_thread():
    written = threading.Event()
    closed = threading.Event()

    def write():
        with store.transaction():
            store.load(b"<new/>")
            written.set()
            assert closed.wait(60)

    with ThreadPoolExecutor() as pool:
        with xmlrel.open("db.sqlite") as store:
            writing = pool.submit(write)
            assert written.wait(60)
        left = file_names()
        closed.set()
        with pytest.raises(xmlrel.StoreError, match="is closed"):
            writing.result()
    assert (left, checked_document_names()) == (["db.sqlite"], ["old"])


def test_a_store_that_is_dropped_is_tidied():
    xmlrel.open("db.sqlite").load(b"<new/>")
    gc.collect()
    assert file_names() == ["db.sqlite"]


def test_a_half_read_result_does_not_keep_the_log_after_exit():
    run_script("rows = xmlrel.open('db.sqlite').sql('SELECT * FROM Element')")
    assert file_names() == ["db.sqlite"]


def test_closing_with_a_half_read_result_moves_later_writes_into_the_file():
    with xmlrel.open("db.sqlite") as store:
        rows = store.sql("SELECT * FROM Element")
        store.load(b"<new/>", name="new")
    assert (file_names(), checked_document_names()) == (["db.sqlite"], ["old", "new"])
    with pytest.raises(xmlrel.StoreError, match="is closed"):
        next(rows)
