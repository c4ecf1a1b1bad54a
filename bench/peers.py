"""xmlrel and its peers behind one interface. A warm time is the time to get every result's string value."""

import importlib.util
import json
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

import xmlrel
from bench.harness import XMLREL, Timed, best, fresh, run, work_file

BASEX_JAR = Path("/usr/share/java/basex.jar")
GIVE_UP = 8
"""Seconds after which a peer's query is cut off."""


class Peer(Protocol):
    name: str

    def load(self, source: Path) -> float: ...

    def query(self, xpaths: Mapping[str, str]) -> dict[str, Timed]: ...


def measure(texts: Iterable[str]) -> tuple[int, int]:
    lengths = list(map(len, texts))
    return len(lengths), sum(lengths)


def _as_string(xpath: str) -> str:
    return f"string({xpath})" if xpath.startswith("count(") else xpath


class Xmlrel:
    name = "xmlrel"

    def load(self, source: Path) -> float:
        self.path = fresh(source.stem + ".sqlite")
        return best(lambda: run([*XMLREL, "load", source, "--db", self.path]), runs=1)

    def size(self) -> int:
        return self.path.stat().st_size

    def cold(self, xpath: str) -> float:
        return best(lambda: run([*XMLREL, "query", self.path, xpath]), runs=9)

    def query(self, xpaths: Mapping[str, str]) -> dict[str, Timed]:
        with xmlrel.open(self.path, readonly=True) as store:

            def answer(xpath: str) -> tuple[int, int]:
                result = store.query(_as_string(xpath))
                return measure([result] if isinstance(result, str) else result.texts())

            return {name: Timed(best(lambda: answer(xpath)), answer(xpath)) for name, xpath in xpaths.items()}  # noqa: B023


class BaseX:
    name = "BaseX"

    def _command(self, *commands: str) -> list[str]:
        script = work_file("commands.bxs")
        script.write_text("\n".join(commands), "utf-8")
        home = f"-Dorg.basex.path={work_file('basex')}/"
        return ["java", home, "-Dfile.encoding=UTF-8", "-cp", str(BASEX_JAR), "org.basex.BaseX", "-V", str(script)]

    def version(self) -> str:
        return str(re.findall(r"Version: ([\d.]+)", run(self._command("INFO")))[0])

    def load(self, source: Path) -> float:
        fresh("basex")
        return best(lambda: run(self._command("SET CHOP false", f"CREATE DB bench {source}")), runs=1)

    def size(self) -> int:
        return sum(file.stat().st_size for file in work_file("basex").rglob("*.basex"))

    def cold(self, xpath: str) -> float:
        return best(lambda: run(self._command("OPEN bench", f"XQUERY {xpath}")), runs=9)

    def query(self, xpaths: Mapping[str, str]) -> dict[str, Timed]:
        """One JVM runs every query five times, twice over; the second mean counts, when the JIT has warmed up."""
        answers = {name: self._answer(xpath) for name, xpath in xpaths.items()}
        sums = [f"XQUERY sum(({xpath}) ! string-length(string(.)))" for name, xpath in xpaths.items() if answers[name]]
        output = run(self._command("OPEN bench", "SET RUNS 5", *sums, *sums))
        times = iter(re.findall(r"Total Time: ([\d.]+) ms", output)[len(sums) :])
        return {
            name: Timed(float(next(times)) / 1000 if answer else GIVE_UP, answer) for name, answer in answers.items()
        }

    def _answer(self, xpath: str) -> tuple[int, int] | None:
        totals = "('answer', count($r), sum($r ! string-length(string(.))))"
        query = f"XQUERY let $r := ({xpath}) return string-join({totals}, ' ')"
        try:
            output = subprocess.run(
                self._command("OPEN bench", query), capture_output=True, text=True, timeout=GIVE_UP + 1
            )
        except subprocess.TimeoutExpired:
            return None
        found = re.search(r"^answer (\d+) (\d+)", output.stdout, re.MULTILINE)
        assert found, output.stderr
        return int(found[1]), int(found[2])


class InMemory:
    """Saxon or lxml, in a process of its own so that a query can be cut off."""

    def __init__(self, name: str) -> None:
        self.name = name

    def load(self, source: Path) -> float:
        self.source = source
        return float(self._serve([])[0])

    def query(self, xpaths: Mapping[str, str]) -> dict[str, Timed]:
        results: list[Timed] = []
        while waiting := list(xpaths.values())[len(results) :]:
            lines = self._serve(waiting)[1:]
            results += [Timed(seconds, (count, size)) for seconds, count, size in map(json.loads, lines)]
            results += [Timed(GIVE_UP, None)] * (len(lines) < len(waiting))
        return dict(zip(xpaths, results, strict=True))

    def _serve(self, xpaths: list[str]) -> list[str]:
        command = [sys.executable, "-m", "bench.peers", self.name, str(self.source), *xpaths]
        done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parent.parent)
        assert done.returncode == 0 or "Timeout" in done.stderr, done.stderr
        return done.stdout.splitlines()


def available() -> list[Peer]:
    checks: list[tuple[Peer, object, str]] = [
        (BaseX(), shutil.which("java") and BASEX_JAR.exists(), "Debian's basex package"),
        (InMemory("Saxon"), importlib.util.find_spec("saxonche"), "the saxonche package"),
        (InMemory("lxml"), True, ""),
    ]
    for peer, is_present, needs in checks:
        if not is_present:
            print(f"Skipping {peer.name}: {needs} is not installed.")
    return [peer for peer, is_present, _ in checks if is_present]


def _saxon(source: str) -> tuple[Callable[[str], object], Callable[[str], tuple[int, int]]]:
    import saxonche

    processor = saxonche.PySaxonProcessor(license=False)
    processor.set_configuration_property("http://saxon.sf.net/feature/strip-whitespace", "none")
    engine = processor.new_xpath_processor()
    engine.set_context(xdm_item=processor.parse_xml(xml_file_name=source))

    def size(xpath: str) -> int:
        return int(engine.evaluate_single(f"sum(({xpath}) ! string-length(string(.)))").string_value)

    return size, lambda xpath: (int(engine.evaluate_single(f"count({xpath})").string_value), size(xpath))


def _lxml(source: str) -> tuple[Callable[[str], object], Callable[[str], tuple[int, int]]]:
    from lxml import etree

    tree = etree.parse(source, etree.XMLParser(huge_tree=True))

    def text(node: Any) -> str:
        return node if isinstance(node, str) else "".join(node.itertext()) if len(node) else node.text or ""

    def answer(xpath: str) -> tuple[int, int]:
        result = tree.xpath(_as_string(xpath))
        return measure([result] if isinstance(result, str) else map(text, result))

    return answer, answer


def _main(name: str, source: str, *xpaths: str) -> None:
    import faulthandler

    start = time.perf_counter()
    timed, answer = (_saxon if name == "Saxon" else _lxml)(source)
    print(time.perf_counter() - start, flush=True)
    for xpath in xpaths:
        faulthandler.dump_traceback_later(GIVE_UP, exit=True)  # It needs no GIL, so it ends a query stuck in C.
        timed(xpath)
        faulthandler.cancel_dump_traceback_later()
        print(json.dumps([best(lambda: timed(xpath), enough=2), *answer(xpath)]), flush=True)  # noqa: B023


if __name__ == "__main__":
    _main(*sys.argv[1:])
