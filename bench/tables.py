"""Tables and edits, each against what one would otherwise do."""

from collections.abc import Callable, Iterator
from pathlib import Path

from lxml import etree

import xmlrel
from bench.harness import auction, best, duration, figure, fresh, loaded, publish, table

_COLUMNS = {"id": "@id", "name": "name", "email": "emailaddress", "city": "address/city", "income": "profile/@income"}
_RECORD = (
    '<person id="new"><name>New Person</name><emailaddress>mailto:new@example.org</emailaddress>'
    "<address><street>1 Way</street><city>Town</city><country>Japan</country><zipcode>5</zipcode></address></person>"
)


def tables(factor: float, to_docs: bool) -> None:
    source = auction(factor)
    with xmlrel.open(loaded(source), readonly=True) as store:
        if list(store.table("//person", _COLUMNS)) != (rows := list(_with_iterparse(source))):
            raise SystemExit("The table differs from the script's.")
        ours = best(lambda: list(store.table("//person", _COLUMNS)))
    theirs = best(lambda: list(_with_iterparse(source)), runs=2)
    ratio = f"{figure(ours / theirs)} × an lxml `iterparse` script"
    text = f"Five columns for {len(rows):,} people take {duration(ours)}: {ratio}."
    publish("table", text, to_docs)


def _with_iterparse(source: Path) -> Iterator[dict[str, str | None]]:
    for _, record in etree.iterparse(source, tag=("person", "item", "open_auction", "closed_auction")):
        if record.tag == "person":
            profile = record.find("profile")
            texts = (record.findtext(path) for path in ("name", "emailaddress", "address/city"))
            yield dict(
                zip(
                    _COLUMNS,
                    (record.get("id"), *texts, None if profile is None else profile.get("income")),
                    strict=True,
                )
            )
        record.clear()


def edits(factor: float, to_docs: bool) -> None:
    with xmlrel.open(fresh("edited.sqlite")) as store:
        load = best(lambda: store.load(auction(factor)), runs=1)
        people = store.query("count(//person)")
        person = "/site/people/person[@id = 'person{}']".format
        changes: dict[str, Callable[[int], int]] = {
            "Insert a record among the others": lambda n: store.insert(person(n), _RECORD, position="after"),
            "Change a record's text": lambda n: store.set(person(n) + "/name", "Changed"),
            "Replace a record": lambda n: store.replace(person(n + 30), _RECORD),
            "Delete a record": lambda n: store.delete(person(n + 60)),
        }
        rows = []
        for label, change in changes.items():
            places = [int(people * share / 21) for share in range(1, 21)]
            times = sorted(best(lambda: change(n), runs=1) for n in places)  # noqa: B023
            rows.append([label, duration(times[10]), duration(times[-1]), f"1/{load / times[10]:,.0f}"])
        marks = []
        with store.transaction():
            for _ in range(10):
                marks.append(best(lambda: [store.insert("/site/people", _RECORD) for _ in range(1000)], runs=1))
        if problems := store.check():
            raise SystemExit(f"The edits damaged the store: {problems}")
    appends = (
        f"10,000 appends at one place, in one transaction, take {duration(sum(marks))}: "
        f"{figure(sum(marks) / marks[0])} times as long as the first 1,000."
    )
    publish(
        "edits",
        table(["20 places, each committed", "Median", "Slowest", "Of a load"], rows) + "\n\n" + appends,
        to_docs,
    )
    fresh("edited.sqlite")
