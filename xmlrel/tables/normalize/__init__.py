"""Normalise a whole store into linked, typed tables.

The input is the store's label paths and its documents, which are walked once. The output is a table for each root
element and each element that repeats or recurs, linked by foreign keys, in an SQLite file or a folder of CSV or Parquet
files. Any other element is inlined: it becomes columns of its nearest ancestor that has a table. No value is lost or
changed, shards give the same tables as one file, and the output appears whole or not at all.

`inlining.py` decides which elements get tables, `schema.py` gives the tables their columns, `rows.py` fills them,
`row_spool.py` keeps the rows until their types are known, and `write.py` runs it all.
"""
