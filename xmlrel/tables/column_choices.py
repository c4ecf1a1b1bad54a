"""The columns that a table of one path's nodes could have, for somebody to choose from."""

from collections.abc import Iterator
from typing import NamedTuple

from xmlrel.query.outline import Outline, PathSummary


class Offer(NamedTuple):
    name: str
    xpath: str
    """From a row."""
    ups: int
    downs: int
    repeats: bool
    doubt: str | None = None
    """Its path, if the counts cannot tell whether it has words of its own, or only elements."""


def possible_columns(outline: Outline, rows: str) -> Iterator[Offer]:
    """Every path below `rows`, one of `outline.xpaths`, and those that its ancestors have."""
    at = outline.xpaths.index(rows)
    lineage = _lineage(outline, at)
    yield Offer("text", ".", 0, 0, False, None if outline.holds_text[at] else outline[at].path)
    trail: dict[int, PathSummary] = {}
    for index, (each, xpath) in enumerate(zip(outline, outline.xpaths, strict=True)):
        trail[each.depth] = each
        shared = sum(trail[depth] is outline[own] for depth, own in enumerate(lineage[: each.depth + 1]))
        ups, steps = len(lineage) - shared, [trail[depth] for depth in range(shared, each.depth + 1)]
        repeats = any(step.occurs.endswith("+") for step in steps)
        if not (shared and steps) or (ups and repeats and (len(steps) > 1 or shared == 1)):  # Other records.
            continue
        names = [step.name for step in ([trail[shared - 1]] if ups else []) + steps]
        below = xpath[len(outline.xpaths[lineage[shared - 1]]) + 1 :]
        yield Offer(
            ".".join(names),
            "../" * ups + below,
            ups,
            len(steps),
            repeats,
            None if outline.holds_text[index] else each.path,
        )


def _lineage(outline: Outline, at: int) -> list[int]:
    """The places in the outline of a path's root element, and so on down to its own."""
    latest = {each.depth: index for index, each in enumerate(outline[: at + 1])}
    return [latest[depth] for depth in range(outline[at].depth + 1)]
