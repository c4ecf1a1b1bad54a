"""The file itself: its connections, and the snapshots and transactions that they give.

`database` is the way in. It turns SQLite's errors into ours, and each snapshot carries the `catalog` of label
paths that is true of it.
"""
