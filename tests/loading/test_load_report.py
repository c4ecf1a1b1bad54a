"""What a load tells its caller: the report, and the calls of `progress`."""

import doctest
import inspect
import sqlite3
from dataclasses import fields

import pytest

import xmlrel
from xmlrel.loading import report as report_module
from xmlrel.loading.report import LoadReport


def test_help_describes_every_public_attribute():
    public = [field.name for field in fields(LoadReport) if field.repr] + ["added", "removed"]
    assert [name for name in public if f"    {name}: " not in inspect.getdoc(LoadReport)] == []


def test_the_example_in_the_help_prints_what_it_shows(store):
    example = doctest.DocTestParser().get_doctest(LoadReport.__doc__, {"store": store}, "LoadReport", None, None)
    results = doctest.DocTestRunner().run(example)
    assert (results.attempted, results.failed) == (2, 0)


def test_notes_are_kept_once_and_their_number_is_bounded(monkeypatch):
    monkeypatch.setattr(report_module, "_MAX_NOTES", 3)
    report = LoadReport()
    report.add_notes(["a", "b", "a", "c", "d", "e"])
    *kept, last = report.notes
    assert kept == ["a", "b", "c"]
    assert last.startswith("There were more notes")


@pytest.mark.parametrize("error", [TimeoutError(), sqlite3.OperationalError("the user's own"), StopIteration()])
def test_an_exception_from_progress_is_raised_as_it_was(error):
    def progress(*_):
        raise error

    with xmlrel.open("db.sqlite") as store:
        with pytest.raises(type(error)) as raised:
            store.load(b"<a/>", progress=progress)
        assert (raised.value, store.docs()) == (error, [])
