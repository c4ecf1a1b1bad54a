"""A plan in, one SQL statement out.

`statements` is the way in. `expressions` compiles scalars, `sequences` sequences, `nodesets` node-sets and `keyed`
joins by value, out of the `relations` that `joins` and `positions` build.
Path ids are written into the statement, and the user's values are bound.
The compiler fixes the order of joins and the index of each table, because SQLite cannot estimate these ranges.
What it cannot compile raises UnsupportedError. Only `helpers` is needed to run a statement.
"""
