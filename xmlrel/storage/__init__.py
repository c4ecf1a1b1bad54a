"""The SQLite file: batches of rows in; rows, text and markup out.

`database` hands out snapshots to read and transactions to write, and turns SQLite's errors into ours.
A snapshot never changes, and carries the `catalog` of label paths that is true of it. The statements here
are fixed text, run on the driver: this package is on the path of every command, and imports little.
"""
