"""The jobs that give rows: SQL, a table's preview and its possible columns, and downloads."""

import io
import shlex
from collections import Counter
from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any, BinaryIO

from xmlrel import Store, UsageError
from xmlrel.cli.destination import Destination
from xmlrel.output.rows import cell_text
from xmlrel.tables.column_choices import possible_columns
from xmlrel.tables.rows import Rows, printable
from xmlrel.web_worker.parameters import Asked, shortened

_FORMATS = ("csv", "jsonl", "parquet")
_MOST_COLUMNS = 500


def sql(store: Store, asked: Asked) -> dict[str, Any]:
    """A page of the `rows` of some `sql`, as lists of text or null, with their `columns`. Parquet needs `has_arrow`."""
    return _page(store.sql(asked["sql"]), asked)


def table(store: Store, asked: Asked) -> dict[str, Any]:
    """As `sql`, for `rows`, each `column`, `flatten` and `types`, with the `command` and `python` for a `format`."""
    rows = _table(store, asked, asked.needed)
    return _page(rows, asked) | {
        "notes": rows.notes,
        "command": _command(store, asked),
        "python": _python(store, asked),
    }


def columns(store: Store, asked: Asked) -> dict[str, Any]:
    """The `columns` to choose from, where `rows` is a path of the outline: its own, those below, and its parents'."""
    rows, outline = asked["rows"], store.paths(samples=False)
    defaults = {name.removeprefix("@") for name in store.table(rows, limit=0).columns}
    paths = dict(zip(outline.xpaths, outline, strict=True))
    if rows not in paths:
        first = store.query(rows).first()  # The table above has shown that these are nodes.
        rows = next((xpath for xpath, each in paths.items() if first and each.path == first.path), "")
    offered = sorted(possible_columns(outline, rows), key=lambda each: (each.ups, each.downs > 1)) if rows else []
    offered, has_more = offered[:_MOST_COLUMNS], len(offered) > _MOST_COLUMNS
    worded = {each.path for each in store.paths(only=[each.doubt for each in offered if each.doubt]) if each.samples}
    found, uses = [], Counter[str]()
    for each in offered:
        is_default = not each.ups and each.downs <= 1 and each.name in defaults
        if each.doubt and each.doubt not in worded and not is_default:
            continue
        uses[each.name.lower()] += 1
        name = each.name if (use := uses[each.name.lower()]) == 1 else f"{each.name}~{use}"
        group = "parent" if each.ups else "below" if each.downs > 1 else "own"
        column = f"{name}{'[]' * each.repeats}={each.xpath}"
        flags = {"is_list": each.repeats, "is_default": is_default}
        found.append({"name": name, "xpath": each.xpath, "column": column, "group": group, **flags})
    return {"columns": found, "has_more": has_more}


def download(store: Store, asked: Asked, file: BinaryIO) -> None:
    """All the rows of `sql` or of `table`, in a `format`, byte for byte as the command writes them."""
    destination = Destination(None, _format(asked), raw_cells=False)
    rows = store.sql(asked["sql"]) if asked.get("sql") else _table(store, asked, None)
    text = io.TextIOWrapper(file, "utf-8", newline="")
    destination.write(rows, text)
    text.detach()


def _table(store: Store, asked: Asked, limit: int | None) -> Rows[dict[str, Any]]:
    flatten, types = asked.flag("flatten"), asked.flag("types")
    return store.table(asked["rows"], asked.all("column"), flatten=flatten, types=types, limit=limit)


def _page(rows: Rows[dict[str, Any]], asked: Asked) -> dict[str, Any]:
    found, page = asked.page(printable(rows))
    has_arrow = find_spec("pyarrow") is not None
    return {"columns": rows.columns, "rows": [_cells(row.values()) for row in found], "has_arrow": has_arrow} | page


def _cells(values: Iterable[Any]) -> list[str | None]:
    return [None if value is None else shortened(cell_text(value)) for value in values]


def _format(asked: Asked) -> str:
    if (format := asked.get("format") or "csv") not in _FORMATS:
        raise UsageError(f"the format is one of {', '.join(_FORMATS)}, not {format!r}")
    return format


def _command(store: Store, asked: Asked) -> str:
    """For a POSIX shell."""
    words = [store.path, asked["rows"], *asked.all("column")]
    options = [*(f"--{name}" for name in ("flatten", "types") if asked.flag(name)), "-o", f"table.{_format(asked)}"]
    has_dash = any(word.startswith("-") for word in words)
    return shlex.join(["xmlrel", "table", *([*options, "--", *words] if has_dash else [*words, *options])])


def _python(store: Store, asked: Asked) -> str:
    arguments = [repr(asked["rows"]), *([repr(chosen)] if (chosen := asked.all("column")) else [])]
    arguments += [f"{name}=True" for name in ("flatten", "types") if asked.flag(name)]
    return (
        f"import xmlrel\n\nwith xmlrel.open({store.path!r}, readonly=True) as store:\n"
        f"    for row in store.table({', '.join(arguments)}):\n        print(row)\n"
    )
