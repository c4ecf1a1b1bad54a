"""Data files, timing, and writing results into the docs."""

import gzip
import math
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import xmlrel
from bench import records
from bench.auction import write_site

HERE = Path(__file__).parent
WORK = Path(os.environ.get("XMLREL_BENCH_DIR", HERE / "work"))
DOCS = HERE.parent / "docs"
KANJIDIC = Path("/usr/share/edict/kanjidic2.xml.gz")
XMLREL = [sys.executable, "-m", "xmlrel"]
_SHAPES = {"map": (records.map_, 200_000), "papers": (records.papers, 120_000), "prose": (records.prose, 40_000)}


class Timed(NamedTuple):
    seconds: float
    answer: tuple[int, int] | None
    """How many results there were, and how many characters they had. None if the peer gave up."""


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    """The most private memory that a command and its children held together. It needs Linux."""


def work_file(name: str) -> Path:
    WORK.mkdir(parents=True, exist_ok=True)
    return WORK / name


def auction(factor: float) -> Path:
    if not (path := work_file(f"auction-{factor:g}.xml")).exists():
        with work_file("part").open("w", encoding="utf-8", newline="") as file:
            write_site(factor, file)
        work_file("part").rename(path)
    return path


def generated(shape: str, factor: float) -> Path:
    """A file from `bench.records`."""
    generate, full = _SHAPES[shape]
    if not (path := work_file(f"{shape}-{factor:g}.xml")).exists():
        with work_file("part").open("w", encoding="utf-8", newline="") as file:
            file.writelines(generate(max(20, round(full * factor))))
        work_file("part").rename(path)
    return path


def kanjidic(factor: float) -> Path | None:
    """Below factor 1, only the first characters of the dictionary."""
    if not KANJIDIC.exists():
        return None
    if not (path := work_file(f"kanji-{factor:g}.xml")).exists():
        data = gzip.decompress(KANJIDIC.read_bytes())
        cut = data.find(b"<character>", int(len(data) * factor))
        path.write_bytes(data if cut < 0 else data[:cut] + b"</kanjidic2>")
    return path


def fresh(name: str) -> Path:
    for old in WORK.glob(name + "*"):
        shutil.rmtree(old) if old.is_dir() else old.unlink()
    return work_file(name)


def loaded(source: Path) -> Path:
    """A store of the file, made if there is none."""
    if not (path := source.with_suffix(".sqlite")).exists():
        with xmlrel.open(path) as store:
            store.load(source)
    return path


def queries(name: str) -> dict[str, str]:
    return dict(line.split("\t") for line in (HERE / name).read_text("utf-8").splitlines())


def best(action: Callable[[], object], runs: int = 5, enough: float = 4) -> float:
    """The shortest of several runs. Once `enough` seconds have gone by, no more are begun."""
    times: list[float] = []
    while len(times) < runs and sum(times) < enough:
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def run(command: Sequence[object]) -> str:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


def watch(command: Sequence[object], *, stdin: IO[bytes] | None = None, output: Path | None = None) -> Usage:
    """Run a command, sampling its memory from another thread so that the time is not rounded to the samples."""
    peaks, ended = [0], threading.Event()

    def sample(pid: int) -> None:
        while not ended.wait(0.05):
            peaks.append(_private_kb(pid))

    with open(output or os.devnull, "wb") as out:
        start = time.perf_counter()
        with subprocess.Popen(list(map(str, command)), stdin=stdin, stdout=out, stderr=subprocess.PIPE) as process:
            threading.Thread(target=sample, args=[process.pid], daemon=True).start()
            errors = process.communicate()[1]
        seconds = time.perf_counter() - start
    ended.set()
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors.decode(errors='replace')}")
    return Usage(seconds, max(peaks) / 1000)


def _private_kb(pid: int) -> int:
    try:
        own = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0
    return (int(own[1]) if own else 0) + sum(_private_kb(int(child)) for child in children)


def geometric_mean(values: Iterable[float]) -> float:
    logs = list(map(math.log, values))
    return math.exp(sum(logs) / len(logs))


def figure(value: float) -> str:
    """Two or three significant digits."""
    return (
        f"{value:,.0f}"
        if value >= 100
        else f"{value:.1f}"
        if value >= 10
        else f"{value:.2f}"
        if value >= 0.1
        else f"{value:.2g}"
    )


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(seconds * 1000)} ms"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines)


def publish(section: str, text: str, to_docs: bool, page: Path = DOCS / "benchmarks.md") -> None:
    """Print a result, and put it between its markers in a page."""
    print(f"\n## {section}\n\n{text}\n", flush=True)
    if to_docs:
        before, rest = page.read_text("utf-8").split(opening := f"<!-- {section} -->\n")
        page.write_text(before + opening + text + "\n" + rest[rest.index("<!-- end -->") :], "utf-8")
