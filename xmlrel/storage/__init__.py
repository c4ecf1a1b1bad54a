"""The SQLite file: batches of rows in; rows, text and markup out.

`layout` makes its tables, `file` hands out snapshots and transactions, `reads` works on a snapshot, and `writes` in a
transaction; imports run from the last to the first. The statements here are fixed text, run on the driver: this
package is on the path of every command, and imports little. It and `sql` alone know the tables' layout.
"""
