"""Sharded stores: many files, one giant file, and what their rates imply for a terabyte."""

import importlib.util
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import xmlrel
from bench.harness import auction, best, duration, figure, fresh, generated, publish, table

_TIMES = 10
_MOST_TIME, _MOST_SHARE = 0.65, 0.05
_MANY_WORKERS = 64


class _Run(NamedTuple):
    """Seconds, but for the last two."""

    load: float
    client: float
    workers: float
    scan: float
    store_size: int
    answer: object


def many_files(factor: float, to_docs: bool) -> None:
    if not _has_dask("shards"):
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


def giant_file(factor: float, to_docs: bool) -> None:
    if not _has_dask("split"):
        return
    source = _repeated(generated("papers", factor))
    size = source.stat().st_size
    try:
        one, two = _split_load(source, 1), _split_load(source, 2)
    finally:
        fresh("giant")
    if one.answer != two.answer:
        raise SystemExit(f"The answers differ: {one.answer} and {two.answer}")
    cells = [
        [
            label,
            duration(run.load),
            figure(size / 1e6 / run.load),
            figure(run.load / one.load),
            f"{run.client / (run.client + run.workers):.1%}",
            duration(run.scan),
        ]
        for label, run in (("1 worker", one), ("2 workers", two))
    ]
    cells.append(["The aim for 2", "", "", f"≤ {_MOST_TIME}", f"< {_MOST_SHARE:.0%}", ""])
    header = [f"{size / 1e6:.0f} MB in one file", "Load", "MB/s", "× 1 worker", "Client's share of CPU", "Scan"]
    publish("split", table(header, cells), to_docs)
    publish("sizing", _sizing(two, size), to_docs)


def _repeated(papers: Path) -> Path:
    """The same records several times over, which is far quicker than generating that many."""
    records = papers.read_bytes().removeprefix(b"<dblp>\n").removesuffix(b"</dblp>\n")
    with (path := fresh("giant.xml")).open("wb") as file:
        file.writelines([b"<dblp>\n", *[records] * _TIMES, b"</dblp>\n"])
    return path


def _split_load(source: Path, workers: int) -> _Run:
    """The scheduler runs in this process, so its time counts as the client's."""
    scan = "count(//title[contains(., 'gold')])"
    with _cluster(workers) as options, xmlrel.open(folder := fresh("giant-store"), **options) as store:
        options["scheduler"].run(_import_tasks)

        def clocks() -> tuple[float, float, float]:
            theirs = sum(options["scheduler"].run(_cpu_time).values())
            return time.perf_counter(), time.process_time(), theirs

        before = clocks()
        store.load(source, split="/dblp/*", split_size=source.stat().st_size // 40)
        load, client, others = (end - start for start, end in zip(before, clocks(), strict=True))
        answer = store.query("count(/dblp/*)"), store.query(scan)
        size = sum(file.stat().st_size for file in folder.iterdir())
        return _Run(load, client, others, best(lambda: store.query(scan), runs=2), size, answer)


def _import_tasks() -> None:
    importlib.import_module("xmlrel.cluster.tasks")


def _cpu_time() -> float:
    return sum(os.times()[:4])


def _sizing(two: _Run, size: int) -> str:
    """By the rates of each of two workers, since that is the slower one."""
    scale = 1e12 / size
    rows = [
        [label, *(_span(2 * seconds * scale / workers) for workers in (1, _MANY_WORKERS))]
        for label, seconds in (("Load", two.load), ("A scan of every title", two.scan))
    ]
    written = two.store_size / (2 * two.load) * _MANY_WORKERS
    return (
        table(["For 1 TB like the papers file", "One worker", f"{_MANY_WORKERS} workers"], rows)
        + f"\n\nThe store would take {two.store_size / size:.1f} TB, "
        f"and {_MANY_WORKERS} workers would write {figure(written / 1e9)} GB/s of it."
    )


def _span(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def _has_dask(part: str) -> bool:
    if not (found := importlib.util.find_spec("distributed") is not None):
        print(f"Skipping {part}: the cluster extra is not installed.")
    return found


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
