"""List the columns that a table of one path's nodes could have, for somebody to choose from."""

from collections.abc import Iterator
from typing import NamedTuple

from xmlrel.query.outline import Outline, PathSummary


class ColumnChoice(NamedTuple):
    """A possible column, and the way to its nodes from a row."""

    name: str
    xpath: str
    steps_up: int
    steps_down: int
    is_list: bool
    doubtful_path: str | None
    """The column's label path, if the counts cannot tell whether it has words of its own, or only elements."""


def possible_columns(outline: Outline, rows_xpath: str) -> Iterator[ColumnChoice]:
    """Yield the rows' own text, every path below the rows, and the paths that belong to the rows' ancestors.

    `rows_xpath` is one of `outline.xpaths`.
    """

    def doubtful_path(index: int) -> str | None:
        return None if outline.holds_text[index] else outline[index].path

    row_index = outline.xpaths.index(rows_xpath)
    row_lineage = _lineage(outline, row_index)
    yield ColumnChoice("text", ".", steps_up=0, steps_down=0, is_list=False, doubtful_path=doubtful_path(row_index))

    latest_at_depth: dict[int, PathSummary] = {}  # The outline is depth first, so these are the current ancestors.
    for index, (summary, xpath) in enumerate(zip(outline, outline.xpaths, strict=True)):
        latest_at_depth[summary.depth] = summary
        row_steps = enumerate(row_lineage[: summary.depth + 1])
        shared_levels = sum(1 for depth, row_step in row_steps if latest_at_depth[depth] is outline[row_step])
        steps_up = len(row_lineage) - shared_levels
        steps = [latest_at_depth[depth] for depth in range(shared_levels, summary.depth + 1)]
        if not shared_levels or not steps:
            continue
        is_list = any(step.occurs.endswith("+") for step in steps)
        is_in_other_records = steps_up > 0 and is_list and (len(steps) > 1 or shared_levels == 1)
        if is_in_other_records:
            continue
        common_ancestor = row_lineage[shared_levels - 1]
        named_steps = [outline[common_ancestor], *steps] if steps_up else steps
        from_ancestor = xpath[len(outline.xpaths[common_ancestor] + "/") :]
        yield ColumnChoice(
            name=".".join(step.name for step in named_steps),
            xpath="../" * steps_up + from_ancestor,
            steps_up=steps_up,
            steps_down=len(steps),
            is_list=is_list,
            doubtful_path=doubtful_path(index),
        )


def _lineage(outline: Outline, index: int) -> list[int]:
    """Return the indexes in the outline of a path's root element, and so on down to the path itself."""
    latest_at_depth = {summary.depth: earlier for earlier, summary in enumerate(outline[: index + 1])}
    return [latest_at_depth[depth] for depth in range(outline[index].depth + 1)]
