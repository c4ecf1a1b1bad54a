"""Change stored documents in place: insert, replace, delete, set, rename and merge.

The input is a request whose XPath selects nodes, and the change to make to each. This package decides what the change
means for each kind of node and checks it; `storage.edit` then writes the rows. The output is the number of matches.

- `edits` runs the query and applies one change to every match.
- `fragments` checks markup and values, `names` checks names, and `computed_values` evaluates `set(expr=True)`.
- `rename` resolves a new name at each node.
- `finishing` records a finished edit, or rolls back a dry run.
- `merge` applies update files by key, and `split` makes edits safe in documents that were split into pieces.

Every match is found, and every value computed, before any node changes. An edit leaves well-formed documents, or
raises an error and changes nothing.
"""
