"""Look into a store: the outline of its `paths`, the `value_counts` of an XPath, and the `matches` of a twig.

Each module takes a `Backend` and gives what one method of `Store` returns. It uses only the protocol, so a single
file and a sharded store give the same answer.
"""
