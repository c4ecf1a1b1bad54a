"""xmlrel beside BaseX, Saxon and lxml."""

import compileall
import os
import platform
import re
import sqlite3
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import xmlrel
from bench import peers
from bench.harness import DOCS, Timed, auction, duration, figure, geometric_mean, kanjidic, publish, queries, table

Results = Mapping[str, Mapping[str, Timed]]
"""By engine, then by query."""
_LOADS = 3
_SMALL_SCAN = "//closed_auction[price > 900]/date"


def main(factor: float, to_docs: bool) -> None:
    ours, others = peers.Xmlrel(), peers.available()
    source = auction(factor)
    compileall.compile_dir(Path(xmlrel.__file__).parent, quiet=1)  # As an installation would have.
    loads = _loads([ours, *others], source)
    main_set = _compare([ours, *others], queries("queries.tsv"))
    publish("headline", _headline(ours, others, source, loads, main_set), to_docs)
    publish("auction", _table(main_set), to_docs)
    publish("more", _table(_compare([ours, *others], queries("more_queries.tsv"))), to_docs)
    if to_docs:
        _chart(main_set)
    if dictionary := kanjidic():
        loads = _loads([ours, *others], dictionary)
        results = _compare([ours, *others], queries("kanjidic_queries.tsv"))
        size = f"The store is {figure(ours.size() / dictionary.stat().st_size)} × the file, which is mostly markup."
        publish("kanjidic", f"{_table(results, loads)}\n\n{size}", to_docs)
    else:
        print("Skipping the dictionary: Debian's kanjidic-xml package is not installed.")
    publish("machine", _machine(others), to_docs)


def _loads(engines: list[peers.Peer], source: Path) -> dict[str, float]:
    """The engines take turns, so that a slow spell of the machine falls on all of them."""
    rounds = [{engine.name: engine.load(source) for engine in engines} for _ in range(_LOADS)]
    return {engine.name: min(times[engine.name] for times in rounds) for engine in engines}


def _compare(engines: list[peers.Peer], xpaths: Mapping[str, str]) -> Results:
    results = {engine.name: engine.query(xpaths) for engine in engines}
    for name in xpaths:
        answers = {engine: timed[name].answer for engine, timed in results.items()}
        if len(set(answers.values()) - {None}) != 1:
            raise SystemExit(f"The engines disagree on {name}: {answers}")
    return results


def _table(results: Results, loads: Mapping[str, float] | None = None) -> str:
    ours, others = results["xmlrel"], [name for name in results if name != "xmlrel"]

    def cells(label: str, count: object, times: Mapping[str, float], cut: set[str]) -> list[object]:
        ratios = [f"{'< ' * (name in cut)}{figure(times['xmlrel'] / times[name])}" for name in others]
        return [label, count, duration(times["xmlrel"]), *ratios]

    rows = [cells("load or parse", "", loads, set())] if loads else []
    for query, timed in ours.items():
        times, cut = (
            {name: results[name][query].seconds for name in results},
            {n for n in others if not results[n][query].answer},
        )
        rows.append(cells(query, f"{(timed.answer or [0])[0]:,}", times, cut))
    means = {name: geometric_mean(timed.seconds for timed in results[name].values()) for name in results}
    rows.append(
        cells("**geometric mean**", "", means, {n for n in others if not all(t.answer for t in results[n].values())})
    )
    return table(["Query", "Results", "xmlrel", *(f"× {name}" for name in others)], rows)


def _headline(
    ours: peers.Xmlrel, others: list[peers.Peer], source: Path, loads: Mapping[str, float], results: Results
) -> str:
    size = source.stat().st_size
    basex = next((peer for peer in others if isinstance(peer, peers.BaseX)), None)
    if basex is None:
        return f"Without BaseX: a load of {duration(loads['xmlrel'])}, and {figure(ours.size() / size)} × the file."
    mine, theirs = results["xmlrel"], results["BaseX"]
    worst = max(mine, key=lambda query: mine[query].seconds / theirs[query].seconds)
    lookup = queries("queries.tsv")["value-id"]
    pairs = {
        "Warm queries, geometric mean of the 24": [
            geometric_mean(t.seconds for t in each.values()) for each in (mine, theirs)
        ],
        f"The worst of them ({worst})": [mine[worst].seconds, theirs[worst].seconds],
        "One look-up from a new process": [ours.cold(lookup), basex.cold(lookup)],
        "One small scan from a new process": [ours.cold(_SMALL_SCAN), basex.cold(_SMALL_SCAN)],
        "Load, indexes included": [loads["xmlrel"], loads["BaseX"]],
    }
    rows = [[label, duration(a), duration(b), figure(a / b)] for label, (a, b) in pairs.items()]
    sizes = [ours.size(), basex.size()]
    rows.append(["Size on disk", *(f"{figure(each / size)} × the file" for each in sizes), figure(sizes[0] / sizes[1])])
    return table([f"On {size / 1e6:.0f} MB", "xmlrel", "BaseX", "Ratio"], rows)


def _chart(results: Results) -> None:
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError:
        print("Skipping the chart: matplotlib is not installed.")
        return
    names = list(results["xmlrel"])[::-1]
    chart = Figure(figsize=(8, 7), layout="constrained")
    axes = chart.subplots()
    for (engine, timed), marker in zip(results.items(), "os^x", strict=False):
        axes.plot([timed[name].seconds * 1000 for name in names], names, marker, label=engine)
    axes.set(xscale="log", xlabel="milliseconds for every result's string value (less is better)")
    axes.grid(alpha=0.3)
    chart.legend(loc="outside upper center", ncols=len(results))
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "xmlrel"}):
        chart.savefig(DOCS / "benchmarks.svg", metadata={"Date": None, "Creator": None})


def _machine(others: list[peers.Peer]) -> str:
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    versions = [f"Python {platform.python_version()}", f"SQLite {sqlite3.sqlite_version}", f"lxml {version('lxml')}"]
    for peer in others:
        if isinstance(peer, peers.BaseX):
            versions.append(f"BaseX {peer.version()}")
        elif peer.name == "Saxon":
            versions.append(f"SaxonC-HE {version('saxonche')}")
    return (
        f"Measured on {os.cpu_count()} cores ({model[1] if model else platform.machine()}), with {', '.join(versions)}."
    )
