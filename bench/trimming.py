"""How much faster a load is, and how much smaller its store, when it leaves something out."""

from functools import partial
from pathlib import Path

from bench.harness import XMLREL, auction, best, duration, figure, fresh, generated, publish, run, table

_SHARE = 0.2
"""Of the usual size, since each file is loaded up to six times."""


def main(factor: float, to_docs: bool) -> None:
    factor *= _SHARE
    cases = [
        ("auction", auction(factor), ["description"]),
        ("map", generated("map", factor), ["@user", "@uid", "@changeset"]),
        ("papers", generated("papers", factor), ["ee", "url"]),
    ]
    rows = []
    for name, source, paths in cases:
        whole_seconds, whole_size = _load(source, [])
        label = f"{name}, {source.stat().st_size / 1e6:.0f} MB"
        rows.append([label, duration(whole_seconds), "", f"{figure(whole_size / 1e6)} MB", ""])
        for options in (["--strip-space"], [word for path in paths for word in ("--drop", path)]):
            seconds, size = _load(source, options)
            if size >= whole_size:
                raise SystemExit(f"{' '.join(options)} left nothing out of {name}")
            times = duration(seconds), figure(seconds / whole_seconds)
            rows.append([f"`{' '.join(options)}`", *times, f"{figure(size / 1e6)} MB", figure(size / whole_size)])
    publish("trimming", table(["Load", "Time", "× whole", "Store", "× whole"], rows), to_docs)


def _load(source: Path, options: list[str]) -> tuple[float, int]:
    def load(store: Path) -> None:
        run([*XMLREL, "load", source, "--db", fresh(store.name), *options])

    store = fresh("trimmed.sqlite")
    return best(partial(load, store), runs=2, enough=2), store.stat().st_size
