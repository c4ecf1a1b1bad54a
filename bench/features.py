"""Tables, edits and shards, each against what one would otherwise do."""

import importlib.util
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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


def shards(factor: float, to_docs: bool) -> None:
    if not importlib.util.find_spec("distributed"):
        print("Skipping shards: the cluster extra is not installed.")
        return
    (folder := fresh("parts")).mkdir()
    for number in range(10):
        shutil.copy(auction(factor / 10), folder / f"{number}.xml")
    megabytes = sum(file.stat().st_size for file in folder.iterdir()) / 1e6
    scan = "count(//item[contains(description, 'gold')]) + count(//text[contains(., 'gold')])"
    rows, answers = [], set()
    for workers in (0, 1, 2):
        with _cluster(workers) as options, xmlrel.open(fresh("corpus"), **options) as store:
            load = best(lambda: store.load(folder), runs=1)
            answers.add(store.query(scan))
            rows.append(
                (
                    f"{workers} worker{'s' * (workers > 1)}" if workers else "A single store",
                    load,
                    best(lambda: store.query(scan), runs=2),
                )
            )
    if len(answers) > 1:
        raise SystemExit(f"The shards' answers differ: {answers}")
    cells = [
        [
            label,
            duration(load),
            figure(megabytes / load),
            figure(load / rows[0][1]),
            duration(read),
            figure(megabytes / read),
            figure(read / rows[0][2]),
        ]
        for label, load, read in rows
    ]
    header = [f"{megabytes:.0f} MB in 10 files", "Load", "MB/s", "× single", "Scan", "MB/s", "× single"]
    publish("shards", table(header, cells), to_docs)
    fresh("corpus")


@contextmanager
def _cluster(workers: int) -> Iterator[dict[str, Any]]:
    if not workers:
        yield {}
        return
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, silence_logs=50, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield {"shards": 2, "scheduler": client}
