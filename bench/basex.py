"""BaseX as a peer, run from Debian's package."""

import re
import shutil
import subprocess
import threading
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import NamedTuple

from bench.harness import delete_work_files, fresh_file, work_file
from bench.peers import CUT_OFF, TIME_LIMIT_SECONDS, AnswerSize, TimedAnswer, best_warm_runs
from bench.timing import Usage, measure_command, run

_JAR = Path("/usr/share/java/basex.jar")
_HOME = "basex"
"""The work folder in which BaseX keeps its databases."""
_START_LIMIT_SECONDS = 60
_FIRST_QUERY_LIMIT_SECONDS = 4 * TIME_LIMIT_SECONDS
"""A new JVM loads its classes during the first real query."""
_MIN_MILLISECONDS = 0.01
"""The resolution of BaseX's clock. A time of 0 could not be divided by."""


def is_installed() -> bool:
    """Whether BaseX and Java are there."""
    return bool(shutil.which("java")) and _JAR.exists()


def version() -> str:
    """Return BaseX's version number."""
    return run([*_command(), "-qstring(db:system()//version)"]).strip()


def _command() -> list[str]:
    home = f"-Dorg.basex.path={work_file(_HOME)}/"
    return ["java", home, "-Dfile.encoding=UTF-8", "-cp", str(_JAR), "org.basex.BaseX"]


def _script(*commands: str) -> Path:
    """Write BaseX's commands to a file, and return its path."""
    path = work_file("commands.bxs")
    path.write_text("\n".join(commands), "utf-8")
    return path


class BaseX:
    """BaseX with one database, `bench`. All instances share that, so it holds the source that was loaded last."""

    name = "BaseX"
    output_name = "output-basex"
    """The work file, or for an export the folder, to which commands print."""

    def __init__(self, source: Path, namespace: str = "") -> None:
        self.source = source
        self._prolog = f"declare default element namespace '{namespace}'; " if namespace else ""

    def load(self, *settings: str) -> Usage:
        delete_work_files(_HOME)
        return measure_command([*_command(), _script("SET CHOP false", *settings, f"CREATE DB bench {self.source}")])

    def index_words(self) -> Usage:
        return measure_command([*_command(), _script("OPEN bench", "CREATE INDEX FULLTEXT")])

    def export(self) -> Usage:
        script = _script("OPEN bench", "SET EXPORTER indent=no", f"EXPORT {fresh_file(self.output_name)}")
        return measure_command([*_command(), script])

    def print_results(self, xpath: str) -> Usage:
        script = _script("OPEN bench", "SET SERIALIZER indent=no", f"XQUERY {self._prolog}{xpath}")
        return measure_command([*_command(), f"-o{fresh_file(self.output_name)}", script])

    def bytes_on_disk(self) -> int:
        return sum(file.stat().st_size for file in work_file(_HOME).rglob("*.basex"))

    def query(self, xpaths: Mapping[str, str]) -> dict[str, TimedAnswer]:
        """One JVM runs all the queries, and times them by its own clock. It is replaced only when one is cut off."""
        with closing(_Console()) as console:
            answers = {xpath: self._answer_size(console, xpath) for xpath in xpaths.values()}

            def run_query(xpath: str) -> TimedAnswer:
                if answers[xpath] is None:
                    return CUT_OFF
                reply = console.run_xquery(f"{self._prolog}sum(({xpath}) ! string-length(string(.)))")
                return TimedAnswer(reply.seconds, answers[xpath]) if reply else CUT_OFF

            return best_warm_runs(xpaths, run_query)

    def _answer_size(self, console: "_Console", xpath: str) -> AnswerSize | None:
        totals = "'answer', count($r), sum($r ! string-length(string(.)))"
        reply = console.run_xquery(f"{self._prolog}let $r := ({xpath}) return string-join(({totals}), ' ')")
        match = re.search(r"answer (?P<results>\d+) (?P<characters>\d+)", reply.output) if reply else None
        return AnswerSize(int(match["results"]), int(match["characters"])) if match else None


class _Reply(NamedTuple):
    seconds: float
    output: str


class _Console:
    """BaseX's prompt, over pipes, with the database open."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        command = [*_command(), "-V"]  # With this flag, BaseX prints each query's time.
        self._process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=STDOUT, encoding="utf-8")
        self._has_run_a_query = False
        if self._send("OPEN bench\nXQUERY 1", _START_LIMIT_SECONDS) is None:
            raise SystemExit("BaseX did not start.")

    def run_xquery(self, xquery: str) -> _Reply | None:
        """Return the reply to a query, or None if it was cut off."""
        limit_seconds = TIME_LIMIT_SECONDS if self._has_run_a_query else _FIRST_QUERY_LIMIT_SECONDS
        self._has_run_a_query = True
        reply = self._send(f"XQUERY {xquery}", limit_seconds)
        if reply is None:
            self.close()
            self._start()
        return reply

    def close(self) -> None:
        with self._process:
            self._process.kill()

    def _send(self, commands: str, limit_seconds: float) -> _Reply | None:
        """Send commands that end with one query. If the reply takes too long, kill BaseX and return None."""
        assert self._process.stdin and self._process.stdout
        killer = threading.Timer(limit_seconds, self._process.kill)
        killer.start()
        print(commands, file=self._process.stdin, flush=True)
        output = ""
        try:
            for line in self._process.stdout:
                if total := re.match(r"Total Time: ([\d.]+) ms", line):
                    milliseconds = max(float(total[1]), _MIN_MILLISECONDS)
                    return _Reply(milliseconds / 1000, output)
                if re.match(r"\[[\w:]+\] ", line):  # An error's code.
                    raise SystemExit(f"BaseX refused {commands}: {line}")
                output += line
        finally:
            killer.cancel()
        return None
