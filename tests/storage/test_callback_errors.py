"""What signal handlers, helper functions and the user's own code raise reaches the user, through SQLite too."""

import signal
import sqlite3
import sys
from contextlib import closing

import pytest
from support.store_file import ENDLESS_NUMBERS, checked_document_names, file_names, make_old_store

import xmlrel
from xmlrel.sql import helpers
from xmlrel.storage.file.database import Database


@pytest.fixture(autouse=True)
def old_store(in_empty_folder):
    make_old_store()


@pytest.fixture
def soon():
    """Run a function as a signal's handler, after a little work."""
    previous = signal.getsignal(signal.SIGVTALRM)

    def soon(action):
        signal.signal(signal.SIGVTALRM, lambda *_: action())
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)

    yield soon
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize("failure", [TimeoutError, ValueError, SystemExit, KeyboardInterrupt])
@pytest.mark.parametrize("work", ["count(*)", "max(xp_string(i))", "xp_sum(i)", "max(xp_concat('a', 'b', i))"])
def test_what_a_signal_handler_raises_keeps_its_class(soon, work, failure):
    def fail():
        raise failure("mine")

    hook = sys.unraisablehook
    with xmlrel.open("db.sqlite") as store:
        list(store.sql("SELECT 1"))
        soon(fail)
        with pytest.raises(failure, match=r"^mine$"):
            list(store.sql(f"{ENDLESS_NUMBERS} SELECT {work} FROM n"))
        assert store.query("count(//r)") == 600
    assert sys.unraisablehook is hook


@pytest.mark.parametrize("failure", [TimeoutError, ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("work", ["count(*)", "max(xp_string(i))"])
def test_a_signal_stops_each_of_our_own_statements_in_turn(soon, work, failure):
    def fail():
        raise failure("mine")

    with closing(Database("db.sqlite")) as database:
        for _ in range(2):
            with pytest.raises(failure, match=r"^mine$"), database.snapshot() as snapshot:
                helpers.register(snapshot.connection)
                soon(fail)
                snapshot.execute(f"{ENDLESS_NUMBERS} SELECT {work} FROM n")


def test_a_signal_stops_a_write_and_undoes_it(soon):
    def fail():
        raise TimeoutError("mine")

    database = Database("db.sqlite")
    with closing(database), pytest.raises(TimeoutError, match=r"^mine$"), database.transaction() as writer:
        writer.execute("DELETE FROM Element")
        soon(fail)
        writer.execute(f"{ENDLESS_NUMBERS} SELECT count(*) FROM n")
    assert checked_document_names() == ["old"]


def test_a_signal_handler_may_close_the_store(soon):
    with xmlrel.open("db.sqlite") as store:
        list(store.sql("SELECT 1"))
        soon(store.close)
        with pytest.raises(xmlrel.StoreError, match="is closed"):
            list(store.sql(f"{ENDLESS_NUMBERS} SELECT count(*) FROM n"))
    assert file_names() == ["db.sqlite"]


def test_what_is_raised_while_a_statement_is_authorized_keeps_its_class(store, monkeypatch):
    class Late:
        def __contains__(self, _):
            raise TimeoutError

    monkeypatch.setattr("xmlrel.query.direct_sql._READING_ACTIONS", Late())
    with pytest.raises(TimeoutError):
        store.sql("SELECT 1")


@pytest.mark.parametrize("call", ["xp_float('a')", "xp_add(1)", "xp_string(x'00')", "xp_unpack('{')"])
def test_a_helper_function_that_fails_is_no_interruption(store, call):
    with pytest.raises(xmlrel.UsageError, match="wrong arguments"):
        list(store.sql(f"SELECT {call}"))


@pytest.mark.parametrize("failure", [TimeoutError, sqlite3.OperationalError])
def test_what_the_users_own_code_raises_in_a_transaction_keeps_its_class(store, failure):
    def fail(*_):
        raise failure("mine")

    with pytest.raises(failure, match=r"^mine$"), store.transaction():
        fail()
    with pytest.raises(failure, match=r"^mine$"):
        store.load(b"<a/>", progress=fail)
