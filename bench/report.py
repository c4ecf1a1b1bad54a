"""Turn what `versus` measured on the five files into the tables and the chart of the docs."""

import os
import platform
import re
import sqlite3
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

from bench import basex
from bench.peers import WarmResults
from bench.publishing import DOCS, duration, figure, publish, rows_of_columns, table
from bench.timing import XMLREL, Comparison, run

_MEAN_LABEL = "Warm queries, geometric mean"
_SLOWEST_LABEL = "The slowest warm query"
_SIZE_LABEL = "Size on disk"
_INSTANT_SECONDS = 0.003
"""A query that takes xmlrel less than this is never called the slowest."""


class Measurements(NamedTuple):
    """All that was measured on one file. The mappings are keyed by the labels of the tables' rows."""

    file_bytes: int
    store_bytes: Comparison
    commands: Mapping[str, Comparison]
    """The seconds of whole commands, beside BaseX's."""
    warm: WarmResults
    own_commands: Mapping[str, Comparison]
    """The seconds of xmlrel's commands, each beside those of another of its own."""
    peak_megabytes: Mapping[str, float]
    """The memory of xmlrel's commands."""

    def warm_queries(self) -> dict[str, Comparison]:
        """Return the seconds of each warm query, beside BaseX's."""
        theirs = self.warm["BaseX"]
        return {name: Comparison(ours.seconds, theirs[name].seconds) for name, ours in self.warm["xmlrel"].items()}

    def slowest_queries(self) -> list[str]:
        """Return the names of the warm queries, with the worst ratio first and the instant ones last."""
        times = self.warm_queries()
        return sorted(times, key=lambda name: (times[name].ours < _INSTANT_SECONDS, -times[name].ratio))

    def beside_basex(self) -> dict[str, Comparison]:
        """Return every row of the headline table."""
        times = self.warm_queries()
        mean = Comparison(
            ours=geometric_mean(each.ours for each in times.values()),
            theirs=geometric_mean(each.theirs for each in times.values()),
        )
        slowest = times[self.slowest_queries()[0]]
        return {**self.commands, _MEAN_LABEL: mean, _SLOWEST_LABEL: slowest, _SIZE_LABEL: self.store_bytes}


def publish_all(by_file: Mapping[str, Measurements], *, to_docs: bool) -> None:
    """Print the tables that sum up the five files. With `to_docs`, also write them and the chart into the docs."""
    publish("machine", _machine(), to_docs=to_docs)
    publish("headline", _headline_table(by_file), to_docs=to_docs)
    publish("slowest", _slowest_table(by_file), to_docs=to_docs)
    publish("own", _own_commands_table(by_file), to_docs=to_docs)
    publish("range", _readme_table(by_file), to_docs=to_docs, page=DOCS.parent / "README.md")
    if to_docs:
        _draw_chart(by_file)


def query_table(results: WarmResults) -> str:
    """Return a table of each warm query's time, and its ratio to each peer's."""
    peers = [engine for engine in results if engine != "xmlrel"]
    rows = []
    for query, ours in results["xmlrel"].items():
        result_count = ours.answer.results if ours.answer else 0
        row = [query, f"{result_count:,}", duration(ours.seconds)]
        for peer in peers:
            theirs = results[peer][query]
            ratio = figure(ours.seconds / theirs.seconds)
            row.append(ratio if theirs.answer else f"< {ratio}")
        rows.append(row)
    return table(["Query", "Results", "xmlrel", *(f"× {peer}" for peer in peers)], rows)


def _ratio_and_time(seconds: Comparison) -> str:
    return f"{figure(seconds.ratio)} ({duration(seconds.ours)})"


def _headline_table(by_file: Mapping[str, Measurements]) -> str:
    header = ["× BaseX (xmlrel's own figure)"]
    columns = []
    for name, measured in by_file.items():
        header.append(f"{name}, {measured.file_bytes / 1e6:.0f} MB")
        cells = {label: _ratio_and_time(seconds) for label, seconds in measured.beside_basex().items()}
        size = measured.store_bytes
        cells[_SIZE_LABEL] = f"{figure(size.ratio)} ({figure(size.ours / measured.file_bytes)} × the file)"
        was_basex_cut_off = any(run.answer is None for run in measured.warm["BaseX"].values())
        if was_basex_cut_off:
            cells[_MEAN_LABEL] = "< " + cells[_MEAN_LABEL]
        columns.append(cells)
    return table(header, rows_of_columns(columns))


def _slowest_table(by_file: Mapping[str, Measurements]) -> str:
    rows = []
    for name, measured in by_file.items():
        times = measured.warm_queries()
        lost = [query for query, seconds in times.items() if seconds.ours > seconds.theirs]
        worst = [f"{query} {figure(times[query].ratio)}" for query in measured.slowest_queries()[:3]]
        rows.append([name, f"{len(lost)} of {len(times)}", ", ".join(worst)])
    return table(["File", "Queries that BaseX wins", "The slowest three, × BaseX"], rows)


def _own_commands_table(by_file: Mapping[str, Measurements]) -> str:
    columns = []
    for measured in by_file.values():
        peaks = measured.peak_megabytes
        largest = max(peaks, key=peaks.__getitem__)
        cells = {label: _ratio_and_time(seconds) for label, seconds in measured.own_commands.items()}
        cells["Peak memory of a load"] = f"{peaks['Load']:.0f} MB"
        cells["Peak memory of any command"] = f"{peaks[largest]:.0f} MB ({largest})"
        columns.append(cells)
    return table(["Ratio (time)", *by_file], rows_of_columns(columns))


def _readme_table(by_file: Mapping[str, Measurements]) -> str:
    """Return the range of each headline ratio over the five files."""
    ratios_by_label: dict[str, dict[str, float]] = {}
    for name, measured in by_file.items():
        for label, comparison in measured.beside_basex().items():
            ratios_by_label.setdefault(label, {})[name] = comparison.ratio
    rows = []
    for label, ratios in ratios_by_label.items():
        lost = [name for name, ratio in ratios.items() if ratio > 1]
        where_lost = "all" if len(lost) == len(ratios) else ", ".join(lost)
        rows.append([label, f"{figure(min(ratios.values()))} to {figure(max(ratios.values()))}", where_lost or "none"])
    sizes = [measured.store_bytes.ours / measured.file_bytes for measured in by_file.values()]
    size_sentence = f"A store is {min(sizes):.1f} to {max(sizes):.1f} times the size of its file."
    return f"{table(['', '× BaseX', 'Files where BaseX wins'], rows)}\n\n{size_sentence}"


def _draw_chart(by_file: Mapping[str, Measurements]) -> None:
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError:
        print("Skipping the chart: matplotlib is not installed.")
        return
    chart = Figure(figsize=(8, 2.5), layout="constrained")
    axes = chart.subplots()
    for name, measured in reversed(list(by_file.items())):
        ratios = [seconds.ratio for seconds in measured.warm_queries().values()]
        axes.plot(ratios, [name] * len(ratios), "o", alpha=0.5)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="each warm query's time over BaseX's (less is better)")
    axes.grid(alpha=0.3)
    # With a fixed salt and no date, the same figures give the same file.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "xmlrel"}):
        chart.savefig(DOCS / "benchmarks.svg", metadata={"Date": None, "Creator": None})


def _machine() -> str:
    """Return the sentences that describe the hardware and the versions."""
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    processor = model[1] if model else platform.machine()
    xmlrel_version = " ".join(run([*XMLREL, "--version"]).split())
    return (
        f"Measured on {os.cpu_count()} cores ({processor}), with "
        f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}, lxml {version('lxml')} and "
        f"BaseX {basex.version()}. `xmlrel --version` gave `{xmlrel_version}`."
    )
