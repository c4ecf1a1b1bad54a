"""Answer an XPath on one file: a `Request` goes in, and nodes, values, rows or an explanation come out.

`request` checks the caller's arguments, `planner` makes and caches the plan, and `execution` chooses an engine and
runs the plan on one snapshot. The choice of engine never changes an answer.

The other modules shape results. A `Node` knows its `Origin`, which tells whether the store has changed under it.
`NodeSet` and `Values` are lazy, and run their query again each time they are used.
"""
