"""Make tables out of a store: choose their columns, fill and type them, and write them to files and data frames.

The input is a back end and a request. The output is rows, read in batches. Columns and types are decided by the whole
store, never by a sample, and are the same on one file and on shards.

`build.py` is the way in. `default_columns.py`, `flatten.py` and `pivot.py` choose columns, `column_reader.py` reads
their cells, and `assembly.py` puts them side by side as a `ColumnarTable`. `column_types.py` types that, and `rows.py`,
`writing.py`, `arrow.py` and `into.py` hand it on. `normalize` makes linked tables of a whole store.
"""
