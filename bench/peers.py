"""xmlrel and its peers behind one interface. A warm time is the time to get every result's string value."""

import json
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import Any, Protocol

import xmlrel
from bench.harness import XMLREL, Timed, Usage, best, fresh, run, watch, work_file

BASEX_JAR = Path("/usr/share/java/basex.jar")
GIVE_UP = 4
"""Seconds after which a peer's query is cut off."""
Results = Mapping[str, Mapping[str, Timed]]
"""By engine, then by query."""


class Peer(Protocol):
    name: str

    def query(self, xpaths: Mapping[str, str]) -> dict[str, Timed]: ...


def measure(texts: Iterable[str]) -> tuple[int, int]:
    lengths = list(map(len, texts))
    return len(lengths), sum(lengths)


def _as_string(xpath: str) -> str:
    return f"string({xpath})" if xpath.startswith("count(") else xpath


def warm(xpaths: Mapping[str, str], ask: Callable[[str], Timed]) -> dict[str, Timed]:
    """Each query's best run. With two passes, the first queries also meet a warm cache and JIT compiler."""
    runs: dict[str, list[Timed]] = {name: [] for name in xpaths}
    for _ in range(2):
        for name, xpath in xpaths.items():
            if any(each.answer is None for each in runs[name]):
                continue
            now: list[Timed] = []
            while len(now) < 20 and sum(each.seconds for each in now) < 0.25:
                now.append(ask(xpath))
            runs[name] += now
    return {name: min(each, key=lambda timed: timed.seconds) for name, each in runs.items()}


class Xmlrel:
    name = "xmlrel"

    def __init__(self, source: Path) -> None:
        self.source, self.path = source, source.with_suffix(".sqlite")

    def load(self) -> Usage:
        return watch([*XMLREL, "load", self.source, "--db", fresh(self.path.name)])

    def export(self) -> Usage:
        return watch([*XMLREL, "export", self.path], output=fresh("output-xmlrel"))

    def show(self, xpath: str, *options: str) -> Usage:
        return watch([*XMLREL, "query", self.path, xpath, *options], output=fresh("output-xmlrel"))

    def size(self) -> int:
        return self.path.stat().st_size

    def query(self, xpaths: Mapping[str, str]) -> dict[str, Timed]:
        with xmlrel.open(self.path, readonly=True) as store:

            def ask(xpath: str) -> Timed:
                start = time.perf_counter()
                result = store.query(_as_string(xpath))
                answer = measure([result] if isinstance(result, str) else result.texts())
                return Timed(time.perf_counter() - start, answer)

            return warm(xpaths, ask)


class BaseX:
    """It holds one database, `bench`, made from the source that was loaded last."""

    name = "BaseX"

    def __init__(self, source: Path, namespace: str = "") -> None:
        self.source = source
        self._prolog = f"declare default element namespace '{namespace}'; " if namespace else ""
        self._java = _java()

    def _script(self, *commands: str) -> list[str]:
        (script := work_file("commands.bxs")).write_text("\n".join(commands), "utf-8")
        return [*self._java, str(script)]

    def load(self, *settings: str) -> Usage:
        fresh("basex")
        return watch(self._script("SET CHOP false", *settings, f"CREATE DB bench {self.source}"))

    def index_words(self) -> Usage:
        return watch(self._script("OPEN bench", "CREATE INDEX FULLTEXT"))

    def export(self) -> Usage:
        return watch(self._script("OPEN bench", "SET EXPORTER indent=no", f"EXPORT {fresh('output-basex')}"))

    def show(self, xpath: str) -> Usage:
        script = self._script("OPEN bench", "SET SERIALIZER indent=no", f"XQUERY {self._prolog}{xpath}")
        return watch([*self._java, f"-o{fresh('output-basex')}", script[-1]])

    def size(self) -> int:
        return sum(file.stat().st_size for file in work_file("basex").rglob("*.basex"))

    def query(self, xpaths: Mapping[str, str]) -> dict[str, Timed]:
        """One JVM answers them all, by its own clock. It is replaced only when a query is cut off."""
        answers: dict[str, tuple[int, int] | None] = {}
        with closing(_Console([*self._java, "-V"])) as console:
            for xpath in xpaths.values():
                totals = "'answer', count($r), sum($r ! string-length(string(.)))"
                reply = console.ask(f"{self._prolog}let $r := ({xpath}) return string-join(({totals}), ' ')")
                found = reply and re.search(r"answer (\d+) (\d+)", reply[1])
                answers[xpath] = (int(found[1]), int(found[2])) if found else None

            def ask(xpath: str) -> Timed:
                reply = answers[xpath] and console.ask(f"{self._prolog}sum(({xpath}) ! string-length(string(.)))")
                return Timed(reply[0], answers[xpath]) if reply else Timed(GIVE_UP, None)

            return warm(xpaths, ask)


class _Console:
    """BaseX's prompt, over pipes."""

    def __init__(self, command: list[str]) -> None:
        self._command = command
        self._start()

    def _start(self) -> None:
        self._process = subprocess.Popen(self._command, stdin=PIPE, stdout=PIPE, stderr=STDOUT, encoding="utf-8")
        if not self._exchange("OPEN bench\nXQUERY 1", 60):
            raise SystemExit("BaseX did not start.")
        self._patience = 4 * GIVE_UP  # A new JVM loads its classes during the first real query.

    def ask(self, xquery: str) -> tuple[float, str] | None:
        """The seconds that a query took and what it printed, or None if it was cut off."""
        patience, self._patience = self._patience, GIVE_UP
        if not (reply := self._exchange(f"XQUERY {xquery}", patience)):
            self.close()
            self._start()
        return reply

    def _exchange(self, commands: str, patience: float) -> tuple[float, str] | None:
        assert self._process.stdin and self._process.stdout
        (timer := threading.Timer(patience, self._process.kill)).start()
        print(commands, file=self._process.stdin, flush=True)
        printed = ""
        try:
            for line in self._process.stdout:
                if total := re.match(r"Total Time: ([\d.]+) ms", line):
                    return max(float(total[1]), 0.01) / 1000, printed
                if re.match(r"\[[\w:]+\] ", line):
                    raise SystemExit(f"BaseX refused {commands}: {line}")
                printed += line
        finally:
            timer.cancel()
        return None

    def close(self) -> None:
        with self._process:
            self._process.kill()


class InMemory:
    """Saxon or lxml, in a process of its own so that a query can be cut off."""

    def __init__(self, name: str, source: Path) -> None:
        self.name, self.source = name, source

    def query(self, xpaths: Mapping[str, str]) -> dict[str, Timed]:
        results: list[Timed] = []
        while waiting := list(xpaths.values())[len(results) :]:
            lines = self._serve(waiting)
            results += [Timed(seconds, (count, size)) for seconds, count, size in map(json.loads, lines)]
            results += [Timed(GIVE_UP, None)] * (len(lines) < len(waiting))
        return dict(zip(xpaths, results, strict=True))

    def _serve(self, xpaths: list[str]) -> list[str]:
        command = [sys.executable, "-m", "bench.peers", self.name, str(self.source), *xpaths]
        done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parent.parent)
        assert done.returncode == 0 or "Timeout" in done.stderr, done.stderr
        return done.stdout.splitlines()


def has_basex() -> bool:
    return bool(shutil.which("java")) and BASEX_JAR.exists()


def basex_version() -> str:
    return run([*_java(), "-qstring(db:system()//version)"]).strip()


def _java() -> list[str]:
    home = f"-Dorg.basex.path={work_file('basex')}/"
    return ["java", home, "-Dfile.encoding=UTF-8", "-cp", str(BASEX_JAR), "org.basex.BaseX"]


def compare(engines: Iterable[Peer], xpaths: Mapping[str, str]) -> Results:
    results = {engine.name: engine.query(xpaths) for engine in engines}
    for name in xpaths:
        answers = {engine: timed[name].answer for engine, timed in results.items()}
        if len(set(answers.values()) - {None}) != 1:
            raise SystemExit(f"The engines disagree on {name}: {answers}")
    return results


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

    timed, answer = (_saxon if name == "Saxon" else _lxml)(source)
    for xpath in xpaths:
        faulthandler.dump_traceback_later(GIVE_UP, exit=True)  # It needs no GIL, so it ends a query stuck in C.
        timed(xpath)
        faulthandler.cancel_dump_traceback_later()
        print(json.dumps([best(lambda: timed(xpath), enough=2), *answer(xpath)]), flush=True)  # noqa: B023


if __name__ == "__main__":
    _main(*sys.argv[1:])
