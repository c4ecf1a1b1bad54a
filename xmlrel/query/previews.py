"""Short HTML previews for notebooks. All text is escaped here, and nowhere else."""

from collections.abc import Iterable, Sequence
from html import escape

from xmlrel.messages import counted

PREVIEW_ROWS = 10
"""The rows in a preview."""
CELL_CHARACTERS = 300
_MAX_COLUMNS = 30
_CELL_STYLE = "text-align: left; white-space: pre-wrap"


def html_table(columns: Sequence[str], rows: Sequence[Iterable[object]], noun: str, shown: int = PREVIEW_ROWS) -> str:
    """Return a table of the first `shown` rows. Pass one more, if there is one, to have the caption say so."""
    lines = [_html_row("th", columns)]
    lines += [_html_row("td", row) for row in rows[:shown]]
    caption = f"The first {shown} {noun}s" if len(rows) > shown else counted(len(rows), noun)
    if len(columns) > _MAX_COLUMNS:
        caption += f"; the first {_MAX_COLUMNS} of {len(columns):,} columns"
    # The classes keep MathJax from reading what lies between two dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table><p>{caption}</p>'


def _html_row(tag: str, cells: Iterable[object]) -> str:
    parts = []
    for cell in list(cells)[:_MAX_COLUMNS]:
        text = "" if cell is None else str(cell)
        if len(text) > CELL_CHARACTERS:
            text = text[:CELL_CHARACTERS] + "…"
        parts.append(f'<{tag} style="{_CELL_STYLE}">{escape(text)}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"
