"""The store's file: a path in; snapshots to read and transactions to write out.

`database` is the way in. A snapshot sees one committed state, and carries the `catalog` of label paths that is true of
that state. A transaction happens completely or not at all. SQLite's errors leave both as xmlrel's own.

`files` opens the file, `connection` sets up one connection to it, and `pool` lends connections to threads.
`process_state` lists everything that xmlrel changes in the process as a whole.
"""
