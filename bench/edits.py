"""Time small edits of the auction store, beside loading the whole file again."""

from collections.abc import Callable
from functools import partial
from statistics import median_high

import xmlrel
from bench.harness import auction_file, delete_work_files, fresh_file
from bench.publishing import duration, figure, publish, table
from bench.timing import best_time

_STORE = "edited.sqlite"
_PLACES = 20
_APPEND_ROUNDS = 10
_APPENDS_PER_ROUND = 1000
_RECORD = (
    '<person id="new"><name>New Person</name><emailaddress>mailto:new@example.org</emailaddress>'
    "<address><street>1 Way</street><city>Town</city><country>Japan</country><zipcode>5</zipcode></address></person>"
)


def main(factor: float, *, to_docs: bool) -> None:
    """Publish the times of single edits, and of many appends at one place."""
    with xmlrel.open(fresh_file(_STORE)) as store:
        load_seconds = best_time(lambda: store.load(auction_file(factor)), runs=1)
        single_edits = _time_single_edits(store, load_seconds)
        appends = _time_appends(store)
        if problems := store.check():
            raise SystemExit(f"The edits damaged the store: {problems}")
    publish("edits", f"{single_edits}\n\n{appends}", to_docs=to_docs)
    delete_work_files(_STORE)


def _person(number: int) -> str:
    return f"/site/people/person[@id = 'person{number}']"


def _time_single_edits(store: xmlrel.Store, load_seconds: float) -> str:
    """Make each kind of edit at places spread among the people, and return the table of their times."""
    people = store.query("count(//person)")
    places = [int(people * index / (_PLACES + 1)) for index in range(1, _PLACES + 1)]
    # The offsets take the last two kinds to records that the others have not touched.
    edits: dict[str, Callable[[int], int]] = {
        "Insert a record among the others": lambda place: store.insert(_person(place), _RECORD, position="after"),
        "Change a record's text": lambda place: store.set(_person(place) + "/name", "Changed"),
        "Replace a record": lambda place: store.replace(_person(place + 30), _RECORD),
        "Delete a record": lambda place: store.delete(_person(place + 60)),
    }
    rows = []
    for label, edit in edits.items():
        times = [best_time(partial(edit, place), runs=1) for place in places]
        median = median_high(times)
        rows.append([label, duration(median), duration(max(times)), f"1/{load_seconds / median:,.0f}"])
    return table([f"{_PLACES} places, each committed", "Median", "Slowest", "Of a load"], rows)


def _time_appends(store: xmlrel.Store) -> str:
    """Append many records to one element, and return the sentence that says whether the appends get slower."""

    def append_one_round() -> None:
        for _ in range(_APPENDS_PER_ROUND):
            store.insert("/site/people", _RECORD)

    with store.transaction():
        times = [best_time(append_one_round, runs=1) for _ in range(_APPEND_ROUNDS)]
    total = sum(times)
    return (
        f"{_APPEND_ROUNDS * _APPENDS_PER_ROUND:,} appends at one place, in one transaction, take {duration(total)}: "
        f"{figure(total / times[0])} times as long as the first {_APPENDS_PER_ROUND:,}."
    )
