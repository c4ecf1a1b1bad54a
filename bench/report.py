"""The figures of the five files, as the tables and the chart of the docs."""

import os
import platform
import re
import sqlite3
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from bench import peers
from bench.harness import DOCS, XMLREL, duration, figure, geometric_mean, publish, run, table

_MEAN, _SLOWEST, _SIZE = "Warm queries, geometric mean", "The slowest warm query", "Size on disk"
_INSTANT = 0.003
"""A query that takes xmlrel fewer seconds than this is never called the slowest."""


class Figures(NamedTuple):
    file_size: int
    store_sizes: tuple[int, int]
    versus: Mapping[str, tuple[float, float]]
    """The seconds of whole commands: xmlrel's and BaseX's."""
    warm: peers.Results
    own: Mapping[str, tuple[float, float]]
    """The seconds of two of xmlrel's commands."""
    peaks: Mapping[str, float]

    def warm_pairs(self) -> dict[str, tuple[float, float]]:
        return {name: (ours.seconds, self.warm["BaseX"][name].seconds) for name, ours in self.warm["xmlrel"].items()}

    def slowest(self) -> list[str]:
        """The queries, with the worst ratio first and the instant ones last."""
        pairs = self.warm_pairs()
        return sorted(pairs, key=lambda name: (pairs[name][0] < _INSTANT, -pairs[name][0] / pairs[name][1]))

    def beside_basex(self) -> dict[str, tuple[float, float]]:
        pairs = self.warm_pairs()
        ours, theirs = map(geometric_mean, zip(*pairs.values(), strict=True))
        return {**self.versus, _MEAN: (ours, theirs), _SLOWEST: pairs[self.slowest()[0]], _SIZE: self.store_sizes}


def write(measured: Mapping[str, Figures], to_docs: bool) -> None:
    publish("machine", _machine(), to_docs)
    publish("headline", _headline(measured), to_docs)
    publish("slowest", _slowest(measured), to_docs)
    publish("own", _own(measured), to_docs)
    publish("range", _range(measured), to_docs, DOCS.parent / "README.md")
    if to_docs:
        _chart(measured)


def each_query(results: peers.Results) -> str:
    ours, others = results["xmlrel"], {name: each for name, each in results.items() if name != "xmlrel"}
    rows = [
        [
            query,
            f"{(timed.answer or [0])[0]:,}",
            duration(timed.seconds),
            *(
                "< " * (not each[query].answer) + figure(timed.seconds / each[query].seconds)
                for each in others.values()
            ),
        ]
        for query, timed in ours.items()
    ]
    return table(["Query", "Results", "xmlrel", *(f"× {name}" for name in others)], rows)


def _ratio(pair: tuple[float, float]) -> str:
    return f"{figure(pair[0] / pair[1])} ({duration(pair[0])})"


def _by_label(columns: Iterable[Mapping[str, str]]) -> list[list[str]]:
    cells = list(columns)
    return [[label, *(column[label] for column in cells)] for label in cells[0]]


def _headline(measured: Mapping[str, Figures]) -> str:
    def column(figures: Figures) -> dict[str, str]:
        cells = {label: _ratio(pair) for label, pair in figures.beside_basex().items()}
        ours, theirs = figures.store_sizes
        cells[_SIZE] = f"{figure(ours / theirs)} ({figure(ours / figures.file_size)} × the file)"
        if not all(timed.answer for timed in figures.warm["BaseX"].values()):
            cells[_MEAN] = "< " + cells[_MEAN]
        return cells

    names = (f"{name}, {figures.file_size / 1e6:.0f} MB" for name, figures in measured.items())
    return table(["× BaseX (xmlrel's own figure)", *names], _by_label(map(column, measured.values())))


def _slowest(measured: Mapping[str, Figures]) -> str:
    rows = []
    for name, figures in measured.items():
        pairs = figures.warm_pairs()
        lost = sum(ours > theirs for ours, theirs in pairs.values())
        worst = ", ".join(f"{query} {figure(pairs[query][0] / pairs[query][1])}" for query in figures.slowest()[:3])
        rows.append([name, f"{lost} of {len(pairs)}", worst])
    return table(["File", "Queries that BaseX wins", "The slowest three, × BaseX"], rows)


def _own(measured: Mapping[str, Figures]) -> str:
    def column(figures: Figures) -> dict[str, str]:
        hungriest = max(figures.peaks, key=figures.peaks.__getitem__)
        return {label: _ratio(pair) for label, pair in figures.own.items()} | {
            "Peak memory of a load": f"{figures.peaks['Load']:.0f} MB",
            "Peak memory of any command": f"{figures.peaks[hungriest]:.0f} MB ({hungriest})",
        }

    return table(["Ratio (time)", *measured], _by_label(map(column, measured.values())))


def _range(measured: Mapping[str, Figures]) -> str:
    files = {name: figures.beside_basex() for name, figures in measured.items()}
    rows = []
    for label in next(iter(files.values())):
        ratios = {name: pairs[label][0] / pairs[label][1] for name, pairs in files.items()}
        lost = [name for name, ratio in ratios.items() if ratio > 1]
        where = "all" if len(lost) == len(ratios) else ", ".join(lost) or "none"
        rows.append([label, f"{figure(min(ratios.values()))} to {figure(max(ratios.values()))}", where])
    sizes = [figures.store_sizes[0] / figures.file_size for figures in measured.values()]
    size = f"A store is {min(sizes):.1f} to {max(sizes):.1f} times the size of its file."
    return f"{table(['', '× BaseX', 'Files where BaseX wins'], rows)}\n\n{size}"


def _chart(measured: Mapping[str, Figures]) -> None:
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError:
        print("Skipping the chart: matplotlib is not installed.")
        return
    chart = Figure(figsize=(8, 2.5), layout="constrained")
    axes = chart.subplots()
    for name, figures in reversed(list(measured.items())):
        ratios = [ours / theirs for ours, theirs in figures.warm_pairs().values()]
        axes.plot(ratios, [name] * len(ratios), "o", alpha=0.5)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="each warm query's time over BaseX's (less is better)")
    axes.grid(alpha=0.3)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "xmlrel"}):
        chart.savefig(DOCS / "benchmarks.svg", metadata={"Date": None, "Creator": None})


def _machine() -> str:
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    return (
        f"Measured on {os.cpu_count()} cores ({model[1] if model else platform.machine()}), with "
        f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}, lxml {version('lxml')} and "
        f"BaseX {peers.basex_version()}. `xmlrel --version` gave `{' '.join(run([*XMLREL, '--version']).split())}`."
    )
