"""What xmlrel and its peers have in common as engines that are timed, and xmlrel as one of them.

A *warm* time is the time to get every result's string value, in a process that has run the query before.
"""

import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

import xmlrel
from bench.harness import fresh_file
from bench.timing import XMLREL, Usage, measure_command

TIME_LIMIT_SECONDS = 4
"""A peer's query that takes longer is cut off."""
_PASSES = 2
_MAX_RUNS_PER_PASS = 20
_ENOUGH_SECONDS_PER_PASS = 0.25


class AnswerSize(NamedTuple):
    """The summary of a query's answer by which the engines are compared."""

    results: int
    characters: int


class TimedAnswer(NamedTuple):
    """One run of a query."""

    seconds: float
    answer: AnswerSize | None
    """None if the query was cut off."""


CUT_OFF = TimedAnswer(TIME_LIMIT_SECONDS, None)

WarmResults = Mapping[str, Mapping[str, TimedAnswer]]
"""The best runs, by the engine's name and then by the query's."""


class Peer(Protocol):
    """An engine that holds one file, and can time queries on it."""

    name: str

    def query(self, xpaths: Mapping[str, str]) -> dict[str, TimedAnswer]:
        """Return the best warm run of each XPath, under the same name."""


def answer_size(texts: Iterable[str]) -> AnswerSize:
    """Read the string values of a query's results, and return their summary."""
    lengths = list(map(len, texts))
    return AnswerSize(results=len(lengths), characters=sum(lengths))


def with_count_as_string(xpath: str) -> str:
    """Return an XPath whose value is a node-set or a string, so that every engine spells a count alike."""
    return f"string({xpath})" if xpath.startswith("count(") else xpath


def best_warm_runs(xpaths: Mapping[str, str], run_query: Callable[[str], TimedAnswer]) -> dict[str, TimedAnswer]:
    """Return each query's best run. With two passes, the first queries also meet a warm cache and JIT compiler."""
    runs: dict[str, list[TimedAnswer]] = {name: [] for name in xpaths}
    for _ in range(_PASSES):
        for name, xpath in xpaths.items():
            was_cut_off = any(run.answer is None for run in runs[name])
            if not was_cut_off:
                runs[name] += _runs_of_one_pass(partial(run_query, xpath))
    return {name: min(query_runs, key=lambda run: run.seconds) for name, query_runs in runs.items()}


def compare(engines: Iterable[Peer], xpaths: Mapping[str, str]) -> WarmResults:
    """Time the queries on every engine, and stop the benchmark if their answers differ."""
    results = {engine.name: engine.query(xpaths) for engine in engines}
    for name in xpaths:
        answers = {engine: runs[name].answer for engine, runs in results.items()}
        if len(set(answers.values()) - {None}) != 1:
            raise SystemExit(f"The engines disagree on {name}: {answers}")
    return results


def _runs_of_one_pass(run_query: Callable[[], TimedAnswer]) -> list[TimedAnswer]:
    runs: list[TimedAnswer] = []
    while len(runs) < _MAX_RUNS_PER_PASS and sum(run.seconds for run in runs) < _ENOUGH_SECONDS_PER_PASS:
        runs.append(run_query())
    return runs


class Xmlrel:
    """xmlrel with a store of one file. Commands run in new processes, and warm queries in this one."""

    name = "xmlrel"
    output_name = "output-xmlrel"
    """The work file to which commands print."""

    def __init__(self, source: Path, store_path: Path | None = None) -> None:
        self.source = source
        self.store_path = store_path or source.with_suffix(".sqlite")

    def load(self) -> Usage:
        return measure_command([*XMLREL, "load", self.source, "--db", fresh_file(self.store_path.name)])

    def export(self) -> Usage:
        return measure_command([*XMLREL, "export", self.store_path], output=fresh_file(self.output_name))

    def print_results(self, xpath: str, *options: str) -> Usage:
        command = [*XMLREL, "query", self.store_path, xpath, *options]
        return measure_command(command, output=fresh_file(self.output_name))

    def bytes_on_disk(self) -> int:
        return self.store_path.stat().st_size

    def query(self, xpaths: Mapping[str, str]) -> dict[str, TimedAnswer]:
        with xmlrel.open(self.store_path, readonly=True) as store:

            def run_query(xpath: str) -> TimedAnswer:
                start = time.perf_counter()
                result = store.query(with_count_as_string(xpath))
                answer = answer_size([result] if isinstance(result, str) else result.texts())
                return TimedAnswer(time.perf_counter() - start, answer)

            return best_warm_runs(xpaths, run_query)
