"""xmlrel on the five files: beside BaseX, and beside its own load."""

import compileall
import importlib.util
import shutil
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import xmlrel
from bench import peers, report
from bench.files import File, five_files
from bench.harness import XMLREL, Usage, auction, fresh, loaded, publish, queries, watch, work_file
from bench.report import Figures

_EDITED = 50_000
Command = Callable[[], Usage]


def main(factor: float, to_docs: bool) -> None:
    if not peers.has_basex():
        print("Skipping the five files: Debian's basex package is not installed.")
        return
    compileall.compile_dir(Path(xmlrel.__file__).parent, quiet=1)  # As an installation would have.
    measured = {}
    for file in five_files(factor):
        start = time.perf_counter()
        measured[file.name] = figures = _measure(file, max(1, round(_EDITED * min(factor, 1))))
        publish(f"{file.name}, in {time.perf_counter() - start:.0f} s", report.each_query(figures.warm), to_docs=False)
    report.write(measured, to_docs)


def in_memory(factor: float, to_docs: bool) -> None:
    """The main auction queries beside Saxon and lxml. The table is only printed."""
    source = auction(factor)
    loaded(source)
    engines: list[peers.Peer] = [peers.Xmlrel(source), peers.InMemory("lxml", source)]
    if importlib.util.find_spec("saxonche"):
        engines.append(peers.InMemory("Saxon", source))
    else:
        print("Skipping Saxon: the saxonche package is not installed.")
    publish("in-memory", report.each_query(peers.compare(engines, queries("queries.tsv"))), to_docs=False)


def _measure(file: File, edited: int) -> Figures:
    ours, basex = peers.Xmlrel(file.source), peers.BaseX(file.source, file.namespace)
    peaks: dict[str, float] = {}

    def race(label: str, first: Command, second: Command, enough: float) -> tuple[float, float]:
        """The best of up to three turns each. Taking turns lets a slow spell of the machine fall on both."""
        turns: list[tuple[Usage, Usage]] = []
        while len(turns) < 3 and sum(a.seconds + b.seconds for a, b in turns) < enough:
            turns.append((first(), second()))
        peaks[label] = max(a.megabytes for a, _ in turns)
        return min(a.seconds for a, _ in turns), min(b.seconds for _, b in turns)

    def printing(label: str, first: Command, second: Command) -> tuple[float, float]:
        times = race(label, first, second, 3)
        _require_alike(f"{label} of {file.name}", work_file("output-xmlrel"), work_file("output-basex"))
        return times

    versus = {
        "Load": race("Load", ours.load, basex.load, 8),
        "`export`": printing("`export`", ours.export, basex.export),
        "`query`, printing whole records": printing(
            "`query`", partial(ours.show, file.records), partial(basex.show, file.records)
        ),
    }
    for label, xpath in (("look-up", file.lookup), ("small scan", file.scan)):
        versus[f"A new process's {label}"] = race(label, partial(ours.show, xpath), partial(basex.show, xpath), 2)
    warm = peers.compare([ours, basex], file.queries)

    jsonl, text = (partial(ours.show, file.records, "--format", name) for name in ("jsonl", "text"))
    own = {"`--format jsonl` over `text`": race("`--format jsonl`", jsonl, text, 2)}
    for label, usage in _upkeep(file, ours.path, edited).items():
        own[f"{label} over a load"], peaks[label] = (usage.seconds, versus["Load"][0]), usage.megabytes
    fresh("output-")
    return Figures(file.source.stat().st_size, (ours.size(), basex.size()), versus, warm, own, peaks)


def _upkeep(file: File, store: Path, edited: int) -> dict[str, Usage]:
    usages = {"`check`": watch([*XMLREL, "check", store])}
    with subprocess.Popen(["cat", file.source], stdout=subprocess.PIPE) as pipe:
        command = [*XMLREL, "load", "-", "--name", file.source.name, "--db", fresh("scratch.sqlite")]
        usages["Loading standard input"] = watch(command, stdin=pipe.stdout)
    with xmlrel.open(store, readonly=True) as opened:
        if (count := opened.query(f"count({file.edited})")) < edited * 0.9:
            raise SystemExit(f"{file.name} has only {count} nodes to edit.")
    xpath = f"({file.edited})[position() <= {edited}]"
    for label, verb, *value in (("Deleting", "delete"), ("Setting", "set", "changed")):
        copy = shutil.copy(store, fresh("scratch.sqlite"))
        usages[f"{label} {edited:,} nodes"] = watch([*XMLREL, verb, copy, xpath, *value])
    fresh("scratch.sqlite")
    return usages


def _require_alike(what: str, ours: Path, theirs: Path) -> None:
    """The engines spell markup differently, and BaseX drops the DOCTYPE, so tags are counted and may differ by 1%."""
    counts = []
    for output in (ours, theirs):
        with (next(output.iterdir()) if output.is_dir() else output).open("rb") as file:
            counts.append(sum(block.count(b"<") for block in iter(partial(file.read, 1 << 20), b"")))
    if not counts[0] or abs(counts[0] - counts[1]) > counts[0] / 100:
        raise SystemExit(f"The engines disagree on {what}: {counts[0]:,} and {counts[1]:,} tags.")
