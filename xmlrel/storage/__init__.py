"""The store's SQLite file: batches of rows in; rows, text and markup out.

`layout` makes the tables, and `file` hands out snapshots and transactions. `reads` and `check` work on a snapshot,
`writes` and `edit` work in a transaction, and `fulltext` keeps the word index.

Only this package and `sql` know the layout of the tables. The statements here are plain text, run on the driver without
SQLAlchemy, because this package is on the path of every command and must be quick to import.
"""
