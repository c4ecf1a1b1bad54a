"""How costs grow: with the size of the store, with the number of siblings, and with the number of files."""

from collections.abc import Callable
from pathlib import Path

import xmlrel
from bench.harness import XMLREL, auction, best, duration, figure, fresh, publish, run, table, watch

SIBLING_QUERIES = (
    "//i[following-sibling::i]",
    "//i[preceding::i]",
    "//i/following-sibling::i[1]",
    "//i/preceding-sibling::i",
    "//i[@id = //i/@ref]",
    "//i[position() < last()]",
    "//i[count(../i) > 2]",
)
_SMALL_DOCUMENT = b"<site><people><person id='new'><name>New</name></person></people></site>"


def main(factor: float, to_docs: bool) -> None:
    small, large = (_at_size(auction(each)) for each in (factor / 10, factor))
    rows = [
        [
            label,
            *(f"{each[label]:.0f} MB" if "memory" in label else duration(each[label]) for each in (small, large)),
            figure(large[label] / small[label]),
        ]
        for label in small
    ]
    sizes = [f"{auction(each).stat().st_size / 1e6:,.0f} MB" for each in (factor / 10, factor)]
    publish("growth", table(["", *sizes, "Ratio"], rows), to_docs)
    publish("siblings", _siblings(), to_docs)
    publish("files", _small_files(), to_docs)


def _at_size(source: Path) -> dict[str, float]:
    path = fresh("growth.sqlite")
    load = watch([*XMLREL, "load", source, "--db", path])
    figures = {"Load": load.seconds}
    with xmlrel.open(path) as store:

        def timed(xpath: str, limit: int | None = None) -> float:
            nodes = store.query(xpath) if limit is None else store.query(xpath).limit(limit)
            return best(lambda: sum(map(len, nodes.texts())), runs=5 if limit is None else 30)

        figures["Scan: `//keyword`"] = timed("//keyword")
        figures["Scan: `//person[not(homepage)]/name`"] = timed("//person[not(homepage)]/name")
        figures["Look-up: `//person[@id='person100']/name`"] = timed("//person[@id='person100']/name", 10**6)
        figures["`//keyword`, limit 1"] = timed("//keyword", 1)
        figures["`//item[mailbox/mail]/name`, limit 1"] = timed("//item[mailbox/mail]/name", 1)
        figures["Adding a small document"] = best(lambda: store.load(_SMALL_DOCUMENT), runs=10)
    figures["Peak memory of the load"] = load.megabytes
    figures["Peak memory of `export`"] = watch([*XMLREL, "export", path, source.name]).megabytes
    fresh("growth.sqlite")
    return figures


def _siblings() -> str:
    times: dict[tuple[str, str], list[float]] = {}
    for count in (5_000, 50_000):
        with xmlrel.open(":memory:") as store:
            store.load(b"<r>" + b"".join(b'<i id="%d" ref="%d"/>' % (n, n * 2) for n in range(count)) + b"</r>")
            for xpath in SIBLING_QUERIES:
                for engine in ("auto", "stream"):
                    nodes = store.query(xpath, engine=engine)
                    times.setdefault((xpath, engine), []).append(best(lambda: list(nodes.texts()), 3))  # noqa: B023
    rows = [
        [
            f"`{xpath}`",
            *(
                cell
                for engine in ("auto", "stream")
                for few, many in [times[xpath, engine]]
                for cell in (duration(many), figure(many / few))
            ),
        ]
        for xpath in SIBLING_QUERIES
    ]
    return table(["50,000 siblings", "auto", "× 5,000", "stream", "× 5,000"], rows)


def _small_files() -> str:
    (folder := fresh("records")).mkdir()
    records = [
        f'<record id="{n}"><title>Title {n}</title><year>{1900 + n % 100}</year></record>' for n in range(10_000)
    ]
    for number, record in enumerate(records):
        (folder / f"{number:05}.xml").write_text(record)
    (joined := fresh("joined.xml")).write_text(f"<records>{''.join(records)}</records>")

    def load(source: Path) -> Callable[[], object]:
        return lambda: run([*XMLREL, "load", source, "--db", fresh("files.sqlite")])

    apart, together = best(load(folder), runs=2, enough=3), best(load(joined), runs=2)
    return (
        f"10,000 small files load in {duration(apart)}, which is {duration(apart / 10_000)} each, "
        f"and {figure(apart / together)} times as long as the same records in one file."
    )
