"""Short HTML previews for notebooks. All text is escaped here, and nowhere else."""

from collections.abc import Iterable, Sequence
from html import escape

SHOWN = 10
"""Rows in a preview."""
WIDTH = 300
"""Characters in a cell."""
_COLUMNS = 30


def html_table(columns: Sequence[str], rows: Sequence[Iterable[object]], noun: str, shown: int = SHOWN) -> str:
    """A table of the first `shown` rows. Giving one more tells it to say that there are others."""
    lines = [_row("th", columns), *(_row("td", row) for row in rows[:shown])]
    caption = f"The first {shown} {noun}s" if len(rows) > shown else f"{len(rows)} {noun}{'s' * (len(rows) != 1)}"
    if len(columns) > _COLUMNS:
        caption += f"; the first {_COLUMNS} of {len(columns):,} columns"
    # The classes keep MathJax from reading what lies between two dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table><p>{caption}</p>'


def _row(tag: str, cells: Iterable[object]) -> str:
    texts = ["" if cell is None else str(cell) for cell in list(cells)[:_COLUMNS]]
    short = (escape(text if len(text) <= WIDTH else text[:WIDTH] + "…") for text in texts)
    return f"<tr>{''.join(f'<{tag} style={_STYLE}>{text}</{tag}>' for text in short)}</tr>"


_STYLE = '"text-align: left; white-space: pre-wrap"'
