"""A read leaves the user's `sys.unraisablehook` and the driver's callback tracebacks as it found them."""

import sqlite3
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

import xmlrel

CALLS_A_HELPER = "//b/xs:double(.)"


@pytest.fixture
def numbers(in_empty_folder):
    with xmlrel.open("db.sqlite") as store:
        store.load(b"<a><b>1</b><b>2</b><b>3</b><c>4</c><c>5</c><c>x</c></a>")
        yield store


@pytest.fixture(params=[False, True], ids=["tracebacks off", "tracebacks on"])
def user(request, monkeypatch):
    """The user's settings, and the exceptions that have reached the user's hook."""
    received = []

    def hook(unraisable):
        received.append(unraisable.exc_value)

    monkeypatch.setattr(sys, "unraisablehook", hook)
    sqlite3.enable_callback_tracebacks(request.param)
    yield SimpleNamespace(hook=hook, received=received, wants_tracebacks=request.param)
    sqlite3.enable_callback_tracebacks(False)


def assert_settings_are_the_users(user):
    assert sys.unraisablehook is user.hook
    assert user.received == []
    with closing(sqlite3.connect(":memory:")) as own, pytest.raises(sqlite3.OperationalError):
        own.create_function("fail", 0, lambda: 1 / 0)
        own.execute("SELECT fail()")
    assert [type(error) for error in user.received] == ([ZeroDivisionError] if user.wants_tracebacks else [])
    user.received.clear()


def drop_an_object_whose_finalizer_fails():
    class Faulty:
        def __del__(self):
            raise OSError("mine")

    Faulty()


def test_reads_that_call_python_restore_the_settings_however_they_end(numbers, user):
    assert list(numbers.query(CALLS_A_HELPER, engine="sql")) == [1, 2, 3]
    assert_settings_are_the_users(user)

    with pytest.raises(xmlrel.UsageError, match="wrong arguments"):
        numbers.sql("SELECT xp_float('a')")
    assert_settings_are_the_users(user)

    half_read = numbers.sql("SELECT xp_string(value) FROM Value")
    next(half_read)
    numbers.close()
    assert_settings_are_the_users(user)


@pytest.mark.parametrize("engine", ["sql", "stream"])
def test_other_reads_and_writes_never_touch_the_settings(numbers, user, engine):
    list(numbers.query(CALLS_A_HELPER, engine="sql"))  # The connection now has the helper functions.
    half_read = iter(numbers.query("//b", engine=engine))
    next(half_read)
    assert_settings_are_the_users(user)
    with numbers.transaction():
        numbers.load(b"<a/>")
        assert_settings_are_the_users(user)


def test_the_last_of_two_overlapping_reads_restores_the_settings(numbers, user):
    first = numbers.sql("SELECT value FROM Value")
    second = numbers.sql("SELECT xp_float(value) FROM Value")
    list(first)
    with pytest.raises(xmlrel.UsageError, match="wrong arguments"):
        list(second)
    assert_settings_are_the_users(user)


def test_an_unrelated_exception_reaches_the_users_hook_and_does_not_replace_a_querys_error(numbers, user):
    rows = numbers.sql("SELECT xp_float(value) FROM Value")
    drop_an_object_whose_finalizer_fails()
    with pytest.raises(xmlrel.UsageError, match="wrong arguments"):
        list(rows)
    assert [str(error) for error in user.received] == ["mine"]


def test_a_hook_that_the_user_sets_during_a_read_stays_and_may_chain_to_ours(numbers, user):
    rows = numbers.sql("SELECT value FROM Value")
    ours = sys.unraisablehook

    def chained(unraisable):
        ours(unraisable)

    sys.unraisablehook = chained
    list(rows)
    assert sys.unraisablehook is chained

    rows = numbers.sql("SELECT value FROM Value")
    drop_an_object_whose_finalizer_fails()
    list(rows)
    assert [str(error) for error in user.received] == ["mine"]
