"""Verify a store: a snapshot in; a line for each problem out, or nothing if the store is sound.

Everything that can be worked out from other data is worked out again, and compared. The check never writes, and the
damage that it meets becomes a line of its report, not an exception.

The function `check` runs the stages in order: `metadata` for the schema and the side tables, `sqlite_integrity` for the
file, `paths` for the label paths, and `walk` for the nodes, unless `compiled_check` has found those sound.
"""
