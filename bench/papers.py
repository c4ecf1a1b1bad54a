"""The papers' experiments, as speed-ups of xmlrel's operators over the papers' baselines."""

import random
import re
import tracemalloc
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import xmlrel
from bench import baselines
from bench.baselines import TwigNode, project, stack_tree
from bench.harness import auction, best, duration, figure, loaded, publish, table, work_file
from xmlrel.model import ORDER, PARENTORDER, Row
from xmlrel.query import twig_matches
from xmlrel.stream.bfs_join import bfs_join
from xmlrel.stream.srpj import srpj_anc, srpj_des
from xmlrel.stream.ssmj import ssmj_anc, ssmj_des
from xmlrel.stream.twig_stack import twig_stack


def main(factor: float, to_docs: bool) -> None:
    with xmlrel.open(loaded(_organisation(factor)), readonly=True) as store:
        publish("selective", _selective_joins(store), to_docs)
        publish("bfs", _parent_child(store), to_docs)
    with xmlrel.open(loaded(auction(round(factor * 0.16, 4))), readonly=True) as store:
        publish("decomposition", _decomposition(store), to_docs)
        publish("shortening", _shortening(store), to_docs)
        publish("twigs", _twigs(store), to_docs)


def _organisation(factor: float) -> Path:
    """Follows the DTD of Wang, Meng, Wang and Wang, with about their numbers of elements at factor 1."""
    rng = random.Random(1)

    def person(tag: str, names: int) -> str:
        return f"<{tag}>" + "<name>n</name>" * names + "<email>e</email>" * (rng.random() < 0.072)

    def department(depth: int) -> str:
        employees = "".join(
            person("employee", rng.randint(1, 2)) + "</employee>"
            for _ in range(rng.choice([1, 1, 2, 2, 3, 2, 2, 2, 1, 3]))
        )
        inner = "".join(department(depth + 1) for _ in range(rng.choice([0, 0, 0, 1, 2, 2]) if depth < 12 else 0))
        return person("department", 1) + employees + inner + "</department>"

    def manager(size: int) -> str:
        left = rng.randint(0, size - 1)
        inner = "".join(manager(part) for part in (left, size - 1 - left) if part)
        departments = "".join(department(0) for _ in range(max(1, int(1390 * factor))))
        return f"<manager><name>n</name>{departments}{inner}</manager>"

    if not (path := work_file(f"organisation-{factor:g}.xml")).exists():
        path.write_text(manager(38))
    return path


def _named(store: xmlrel.Store, name: str, order: str = '"order"') -> list[Row]:
    """What an index by element name gives."""
    columns = '"order", maxorder, pathid, docid, value, parentorder, parentmax'
    found = store.sql(
        f"SELECT {columns} FROM Element WHERE pathid IN (SELECT pathid FROM Path WHERE name = ?) ORDER BY {order}",
        [name],
    )
    return [tuple(row.values()) for row in found]


def _race(ours: Callable[[], Iterable[Any]], theirs: Callable[[], Iterable[Any]]) -> tuple[float, float]:
    if sorted(ours()) != sorted(theirs()):
        raise SystemExit("A baseline gave another answer.")
    return best(lambda: deque(ours(), 0), runs=3), best(lambda: deque(theirs(), 0), runs=3)


def _selective_joins(store: xmlrel.Store) -> str:
    lists = {name: _named(store, name) for name in ("manager", "department", "employee", "email")}
    shuffled = {name: random.Random(1).sample(rows, len(rows)) for name, rows in lists.items()}
    published = iter([1.6, 4.7, 8.4, 2.8, 1.8, 4.1, 3.9, 5.4])

    def chain(join: Callable[[Any, Any], Iterable[Row]], inputs: Sequence[list[Row]], side: int) -> Iterable[Row]:
        first, second, third = inputs
        return join(list(join(first, second)), third) if side else join(first, list(join(second, third)))

    def full(is_sorted: bool, side: int, ancestors: list[Row], descendants: list[Row]) -> list[Row]:
        return project(
            (stack_tree if is_sorted else baselines.range_partition)(ancestors, descendants), side, is_sorted
        )

    rows = []
    queries = (("department", "employee", "email"), ("manager", "department", "email"))
    for is_sorted, names, side in product((True, False), queries, (0, 1)):
        inputs = [(lists if is_sorted else shuffled)[name] for name in names]
        selective: Any = ((srpj_anc, srpj_des), (ssmj_anc, ssmj_des))[is_sorted][side]
        ours, theirs = _race(
            partial(chain, selective, inputs, side), partial(chain, partial(full, is_sorted, side), inputs, side)
        )
        name = f"{'SSMJ' if is_sorted else 'SRPJ'}-{'Des' if side else 'Anc'}"
        rows.append([f"{name}, `{'//'.join(names)}`", duration(ours), figure(theirs / ours), next(published)])
    counts = ", ".join(f"{len(each):,} {name}s" for name, each in lists.items())
    return (
        table(["Against a full join and a projection", "Time", "Speed-up", "Published"], rows)
        + f"\n\nThe data has {counts}."
    )


def _parent_child(store: xmlrel.Store) -> str:
    depth_of = {row["pathid"]: row["depth"] for row in store.sql("SELECT pathid, depth FROM Path")}.__getitem__

    def memory(join: Callable[[], Iterable[Row]]) -> str:
        tracemalloc.start()
        deque(join(), 0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return f"{figure(peak / 1000)} kB"

    rows = []
    for names in (("manager", "name"), ("department", "employee"), ("employee", "email")):
        parents, children = (_named(store, name, "gdorder") for name in names)
        ours = partial(bfs_join, parents, children, depth_of, output_parents=False)
        theirs = partial(baselines.queue_join, sorted(parents), sorted(children))
        times = _race(ours, theirs)
        rows.append(
            [f"`{'/'.join(names)}`", duration(times[0]), figure(times[1] / times[0]), memory(ours), memory(theirs)]
        )
    return table(["BFS join against the queue join", "Time", "Speed-up", "Its memory", "The queue's"], rows)


def _by_name(store: xmlrel.Store, xpath: str) -> list[float]:
    """One join a step, each reading every element with the step's name. It takes one predicate of child steps."""

    def pairs(above: list[Row], below: list[Row], is_child: bool) -> Iterator[tuple[Row, Row]]:
        return (pair for pair in stack_tree(above, below) if not is_child or pair[1][PARENTORDER] == pair[0][ORDER])

    def having(rows: list[Row], names: list[str]) -> list[Row]:
        return project(pairs(rows, having(_named(store, names[0]), names[1:]), True), 0) if names else rows

    current = None
    for separator, name, predicate in re.findall(r"(//?)(\w+)(?:\[([\w/]+)\])?", xpath):
        rows = _named(store, name)
        current = rows if current is None else project(pairs(current, rows, separator == "/"), 1)
        current = having(current, predicate.split("/") if predicate else [])
    return [row[ORDER] for row in current or ()]


def _decomposition(store: xmlrel.Store) -> str:
    published = {
        "/site//open_auction/bidder/increase": 2.2,
        "/site/open_auctions/open_auction[annotation/description/text]/bidder/date": 1.5,
    }
    rows = []
    for xpath, theirs in published.items():
        nodes = store.query(xpath, engine="stream")
        times = _race(lambda: [node.order for node in nodes], partial(_by_name, store, xpath))  # noqa: B023
        rows.append([f"`{xpath}`", duration(times[0]), figure(times[1] / times[0]), theirs])
    return table(["Decomposition against one join a step", "Time", "Speed-up", "Published"], rows)


def _shortening(store: xmlrel.Store) -> str:
    rows = []
    for xpath in (
        "/site/people/person/profile/age",
        "/site/regions/asia/item/name",
        "/site/open_auctions/open_auction/interval/end",
    ):
        short = str(store.rewrite(xpath))
        by_name = _race(partial(_by_name, store, short), partial(_by_name, store, xpath))
        on_paths = _race(store.query(short).texts, store.query(xpath).texts)
        rows.append([f"`{xpath}` as `{short}`", figure(by_name[1] / by_name[0]), figure(on_paths[1] / on_paths[0])])
    return table(["Speed-up from shortening", "With one join a step", "In xmlrel"], rows)


# Each query, and the plain twigs that it stands for in the auction data. A twig is (name, edge, children).
Twig = tuple[str, str, list[Any]]
_TWIGS: dict[str, list[Twig]] = {
    "/site~>open_auction~>privacy": [("site", "/", [("open_auction", "//", [("privacy", "/", [])])])],
    "//closed_auction[.//seller]//parlist~>listitem": [
        ("closed_auction", "//", [("seller", "//", []), ("parlist", "//", [("listitem", "/", [])])]),
        ("closed_auction", "//", [("seller", "//", []), ("listitem", "//", [("parlist", "/", [])])]),
    ],
    "//listitem/text~>keyword": [
        ("listitem", "//", [("text", "/", [chain])])
        for chain in (
            ("keyword", "/", []),
            *((name, "/", [("keyword", "/", [])]) for name in ("bold", "emph")),
            *((a, "/", [(b, "/", [("keyword", "/", [])])]) for a, b in (("bold", "emph"), ("emph", "bold"))),
        )
    ],
}


@contextmanager
def _counting() -> Iterator[list[int]]:
    """Count the elements that rTwigStack reads."""
    scanned = [0]

    def counted(stream: Iterable[Row]) -> Iterator[Row]:
        for row in stream:
            scanned[0] += 1
            yield row

    with patch.object(
        twig_matches, "twig_stack", lambda streams, edges: twig_stack(list(map(counted, streams)), edges)
    ):
        yield scanned


def _twigs(store: xmlrel.Store) -> str:
    rows = []
    for pattern, equivalents in _TWIGS.items():
        read: list[int] = []

        def build(name: str, edge: str, children: list[Twig]) -> TwigNode:
            read.append(len(elements := _named(store, name)))  # noqa: B023
            return TwigNode(elements, edge == "/", [build(*child) for child in children])

        def each_equivalent() -> list[int]:
            read.clear()  # noqa: B023
            return [sum(len(baselines.holistic_twig_stack(build(*twig))) for twig in equivalents)]  # noqa: B023

        cells = [f"`{pattern}`", len(equivalents)]
        for rules in ((), twig_matches.RULES):
            with patch.object(twig_matches, "RULES", rules):
                ours, theirs = _race(lambda: [sum(1 for _ in store.match(pattern))], each_equivalent)  # noqa: B023
                with _counting() as scanned:
                    deque(store.match(pattern), 0)
            cells += [figure(theirs / ours), f"{scanned[0]:,}"]
        rows.append([*cells, f"{sum(read):,}"])
    header = ["Against TwigStack", "Plain twigs", "rTwigStack", "Elements", "rTwigStack+", "Elements", "TwigStack's"]
    return table(header, rows)
