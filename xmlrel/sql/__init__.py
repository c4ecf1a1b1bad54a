"""The SQL engine: compile a plan to one SQLite statement.

The input is a plan and the catalog of one snapshot. The output is the text of a statement and its parameters.

- `statements` is the way in.
- `expressions` compiles scalars, with `comparisons`, `aggregates`, `operators` and `natives`.
- `sequences` compiles sequences of values.
- `nodesets` compiles node-sets, with `routes`, `predicates`, `positions` and `value_joins`.
- `joins`, `access_paths`, `lookups` and `words` say how the tables are read. They make the `relations`, with `builder`.
- `helpers` has the Python functions that statements call. Running a statement needs no SQLAlchemy, only these.

Nodes come once each and in document order. Path ids are written into the statement, and the user's values are bound.
The compiler fixes the order of joins and the index of each table, because SQLite cannot estimate these ranges.
What it cannot compile raises UnsupportedError.
"""
