"""Shredding: turn parsed XML into batches of numbered rows.

The input is lxml trees that grow as their files are parsed. The output is a stream of `messages` for the writer in
`storage.writes`. Nothing here touches a database, and memory is bounded by one batch.

- `job` runs the reading half of a load, and `worker` runs a job in a second process.
- `spine` follows a growing tree. `shredder` numbers its nodes in Python, and `compiled_shredder` in Cython.
- `pruning` and `trimming` apply `drop` and `strip_space`, and `split_points` applies `split`.
"""
