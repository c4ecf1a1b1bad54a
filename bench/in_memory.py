"""Saxon and lxml as peers. Each runs in a process of its own, so that a query can be cut off.

    python -m bench.in_memory ENGINE FILE XPATH...

That is the process. For each XPath it prints a line of JSON: the best time, the results and their characters.
"""

import faulthandler
import json
import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bench.peers import CUT_OFF, TIME_LIMIT_SECONDS, AnswerSize, TimedAnswer, answer_size, with_count_as_string
from bench.timing import best_time


class InMemoryPeer:
    """The engine named "Saxon" or "lxml", with a tree of one file."""

    def __init__(self, name: str, source: Path) -> None:
        self.name = name
        self.source = source

    def query(self, xpaths: Mapping[str, str]) -> dict[str, TimedAnswer]:
        all_xpaths = list(xpaths.values())
        runs: list[TimedAnswer] = []
        while len(runs) < len(all_xpaths):
            runs += self._run_until_cut_off(all_xpaths[len(runs) :])
            if len(runs) < len(all_xpaths):
                runs.append(CUT_OFF)
        return dict(zip(xpaths, runs, strict=True))

    def _run_until_cut_off(self, xpaths: list[str]) -> list[TimedAnswer]:
        """Run queries in one process, and return the runs of those before any that was cut off."""
        command = [sys.executable, "-m", "bench.in_memory", self.name, str(self.source), *xpaths]
        process = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parent.parent)
        assert process.returncode == 0 or "Timeout" in process.stderr, process.stderr
        lines = map(json.loads, process.stdout.splitlines())
        return [TimedAnswer(seconds, AnswerSize(results, characters)) for seconds, results, characters in lines]


class _Evaluator(NamedTuple):
    """An engine that has parsed the file. Both functions take an XPath."""

    read_results: Callable[[str], object]
    """The work that is timed."""
    answer_size: Callable[[str], AnswerSize]


def _saxon(source: str) -> _Evaluator:
    import saxonche

    processor = saxonche.PySaxonProcessor(license=False)
    processor.set_configuration_property("http://saxon.sf.net/feature/strip-whitespace", "none")
    engine = processor.new_xpath_processor()
    engine.set_context(xdm_item=processor.parse_xml(xml_file_name=source))

    def characters(xpath: str) -> int:
        return int(engine.evaluate_single(f"sum(({xpath}) ! string-length(string(.)))").string_value)

    def size(xpath: str) -> AnswerSize:
        results = int(engine.evaluate_single(f"count({xpath})").string_value)
        return AnswerSize(results, characters(xpath))

    return _Evaluator(read_results=characters, answer_size=size)


def _lxml(source: str) -> _Evaluator:
    from lxml import etree

    tree = etree.parse(source, etree.XMLParser(huge_tree=True))

    def string_value(node: Any) -> str:
        if isinstance(node, str):
            return node
        if len(node):
            return "".join(node.itertext())
        return node.text or ""

    def size(xpath: str) -> AnswerSize:
        result = tree.xpath(with_count_as_string(xpath))
        return answer_size([result] if isinstance(result, str) else map(string_value, result))

    return _Evaluator(read_results=size, answer_size=size)


def _main(engine: str, source: str, *xpaths: str) -> None:
    evaluator = _saxon(source) if engine == "Saxon" else _lxml(source)
    for xpath in xpaths:
        faulthandler.dump_traceback_later(TIME_LIMIT_SECONDS, exit=True)  # It needs no GIL, so it ends a query in C.
        evaluator.read_results(xpath)
        faulthandler.cancel_dump_traceback_later()
        seconds = best_time(partial(evaluator.read_results, xpath), enough_seconds=2)
        print(json.dumps([seconds, *evaluator.answer_size(xpath)]), flush=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
