"""Joins across documents, and distinct values, beside BaseX."""

import random
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import xmlrel
from bench import peers
from bench.harness import best, duration, figure, fresh, publish, table

_USERS, _POSTS = 10_000, 50_000
_WHO = "collection()//u[@id = current()/@by]/@name"
_KNOWN = "//p[@by = collection()//u/@id]/@id"
_DISTINCT = "distinct-values(//p/@tag)"


def main(factor: float, to_docs: bool) -> None:
    users, posts = max(1, round(_USERS * factor)), max(1, round(_POSTS * factor))
    folder = _write(users, posts)
    with xmlrel.open(fresh("joins.sqlite")) as store:
        store.load(folder)
        # BaseX has no current(), and its fastest spelling of the column names the database.
        cases: dict[str, tuple[Callable[[], Iterable[str]], str]] = {
            f"The column `{_WHO}`": (
                lambda: (row["who"] or "" for row in store.table("//p", {"who": _WHO})),
                "for $p in //p return string(db:open('bench')//u[@id = $p/@by]/@name)",
            ),
            f"`{_KNOWN}`": (lambda: store.query(_KNOWN).texts(), _KNOWN.replace("collection()", "db:open('bench')")),
            f"`{_DISTINCT}`": (lambda: store.query(_DISTINCT).texts(), _DISTINCT),
        }
        ours = {name: (best(partial(_measure, ask)), _measure(ask)) for name, (ask, _) in cases.items()}
    header, rows = ["Query", "Results", "xmlrel"], [[name, f"{a[0]:,}", duration(t)] for name, (t, a) in ours.items()]
    if peers.has_basex():
        (basex := peers.BaseX(folder)).load()
        header += ["BaseX", "Ratio"]
        for row, (name, theirs) in zip(
            rows, basex.query({n: case[1] for n, case in cases.items()}).items(), strict=True
        ):
            seconds, answer = ours[name]
            if theirs.answer not in (None, answer):
                raise SystemExit(f"The engines disagree on {name}: {answer} and {theirs.answer}")
            over, under = ("", "") if theirs.answer else ("> ", "< ")
            row += [over + duration(theirs.seconds), under + figure(seconds / theirs.seconds)]
    publish("joins", f"{table(header, rows)}\n\nThere are {users:,} users and {posts:,} posts.", to_docs)


def _measure(ask: Callable[[], Iterable[str]]) -> tuple[int, int]:
    return peers.measure(ask())


def _write(users: int, posts: int) -> Path:
    """A fifth of the posts are by users who have left."""
    rng = random.Random(1)
    (folder := fresh("forum")).mkdir()
    with (folder / "users.xml").open("w", encoding="utf-8") as file:
        file.write("<us>")
        file.writelines(f'<u id="{n}" name="user {rng.randrange(10**6)}"/>' for n in range(users))
        file.write("</us>")
    with (folder / "posts.xml").open("w", encoding="utf-8") as file:
        file.write("<ps>")
        for n in range(posts):
            file.write(f'<p id="p{n}" by="{rng.randrange(users * 5 // 4)}" tag="t{rng.randrange(5_000)}"/>')
        file.write("</ps>")
    return folder
