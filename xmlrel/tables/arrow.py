"""Tables as Arrow batches, data frames and Parquet. pyarrow is an extra, so it is imported only when used."""

import os
from array import array
from collections.abc import Iterator, Sequence
from importlib import import_module
from itertools import accumulate, chain, repeat
from operator import is_not
from typing import IO, Any

from xmlrel.errors import UsageError
from xmlrel.tables.column_types import PARSERS, TIME_PARSERS, converted, typed
from xmlrel.tables.late_imports import import_executors
from xmlrel.tables.table import Batch, Table

_GROUP_BYTES = 16 << 20
"""The size in memory of a Parquet row group. Readers like them large, and each is held until it is written."""
_ARRAY_BYTES = 2**31 - 2
"""The most text that one Arrow array holds, since its offsets have 32 bits."""


class _ArrayTooLargeError(Exception):
    """Some cells are more than one Arrow array holds."""


def require(module: str = "pyarrow") -> Any:
    """Import an optional package, or say what to install."""
    import_executors()
    try:
        return import_module(module)
    except ImportError as error:
        if module.startswith("pyarrow"):
            raise UsageError("Parquet and data frames need pyarrow: pip install 'xmlrel[arrow]'") from error
        raise UsageError(f"this needs {module}: pip install {module}") from error


def reader(table: Table) -> Any:
    """A `pyarrow.RecordBatchReader`. A table without types is read whole first, since a schema cannot change."""
    pa = require()
    table = table if table.types is not None else typed(table, False)
    assert table.types is not None
    columns = list(zip(table.types, table.is_list, strict=True))
    schema = pa.schema([(name, _type(pa, *column)) for name, column in zip(table.columns, columns, strict=True)])

    def record_batches(batch: Batch) -> Iterator[Any]:
        """One for a batch, or more if its text does not fit in one."""
        arrays = []
        for name, cells, column in zip(table.columns, batch, columns, strict=True):
            try:
                arrays.append(_array(pa, cells, *column))
            except _ArrayTooLargeError:
                if len(cells) == 1:
                    message = f"a cell of column {name} has over 2 GiB of text, which is more than Arrow holds"
                    raise UsageError(f"{message}; make its items the rows") from None
                break
        else:
            yield pa.RecordBatch.from_arrays(arrays, schema=schema)
            return
        half = len(batch[0]) // 2
        yield from record_batches([cells[:half] for cells in batch])
        yield from record_batches([cells[half:] for cells in batch])

    batches = (table.unparsed or table.batches)()
    return pa.RecordBatchReader.from_batches(schema, chain.from_iterable(map(record_batches, batches)))


def write_parquet(table: Table, file: IO[bytes] | str | os.PathLike[str]) -> int:
    """Return how many rows were written."""
    pa, parquet = require(), require("pyarrow.parquet")
    batches, count = reader(table), 0
    with parquet.ParquetWriter(file, batches.schema) as writer:
        for group in _groups(batches):
            writer.write_table(rows := pa.Table.from_batches(group))
            count += rows.num_rows
    return count


def to_pandas(table: Table) -> Any:
    """Integers and booleans get pandas' nullable types, since as floats large ids would be rounded."""
    pa, pandas = require(), require("pandas")
    whole = reader(table).read_all()
    nullable = {pa.int64(): pandas.Int64Dtype(), pa.bool_(): pandas.BooleanDtype()}
    return whole.to_pandas(types_mapper=nullable.get, integer_object_nulls=True)


def _groups(batches: Iterator[Any]) -> Iterator[list[Any]]:
    group, size = [], 0
    for batch in batches:
        group.append(batch)
        if (size := size + batch.get_total_buffer_size()) >= _GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group


def _type(pa: Any, name: str, depth: int) -> Any:
    if name in ("timestamp", "instant"):
        item = pa.timestamp("us", "UTC" if name == "instant" else None)
    else:
        aliases = {"text": "string", "integer": "int64", "real": "double", "date": "date32", "blob": "binary"}
        item = pa.type_for_alias(aliases.get(name, "bool"))
    for _ in range(depth):
        item = pa.list_(item)
    return item


def _array(pa: Any, cells: Sequence[Any], name: str, depth: int) -> Any:
    wanted = _type(pa, name, depth)
    try:
        return _texts(pa, cells, depth).cast(wanted)
    except (pa.ArrowInvalid, TypeError):  # The cells are spelled as only Python reads them, or are not text.
        parse = PARSERS.get(name) or TIME_PARSERS.get(name)
        built = pa.array(converted(cells, depth, parse) if parse else cells, wanted)
    if isinstance(built, pa.ChunkedArray):
        raise _ArrayTooLargeError
    return built


def _texts(pa: Any, cells: Sequence[Any], depth: int) -> Any:
    """An array of text, from its buffers: `pyarrow.array` imports pandas, which is a sixth of a large table's time."""
    valid = None
    if not all(cells) and None in cells:  # The first test is far quicker.
        flags = pa.py_buffer(bytes(map(is_not, cells, repeat(None))))
        valid = pa.Array.from_buffers(pa.uint8(), len(cells), [None, flags]).cast(pa.bool_()).buffers()[1]
        cells = ["" if cell is None else cell for cell in cells]
    if depth:
        data, children = [], [_texts(pa, list(chain.from_iterable(cells)), depth - 1)]
    else:
        joined = "".join(cells)
        data, children = [pa.py_buffer(joined.encode())], None
        if data[0].size > _ARRAY_BYTES:
            raise _ArrayTooLargeError
        cells = cells if joined.isascii() else list(map(str.encode, cells))
    offsets = pa.py_buffer(array("i", list(accumulate(map(len, cells), initial=0))))
    return pa.Array.from_buffers(_type(pa, "text", depth), len(cells), [valid, offsets, *data], children=children)
