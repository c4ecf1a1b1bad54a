"""Change the rows of stored documents in place: the SQL side of every edit and merge.

The input is a series of steps in document order, which `xmlrel.editing` has already checked: `steps.TreeEdit` takes
deletions, insertions and new values, and `rename.SubtreeRename` takes new names. The steps are only recorded, in
temporary tables (`worklists`), until `finish` applies each kind with a few statements. The output is the changed
tables, and the changes to the counts of the label paths.

Afterwards the store is as sound as after a load: no two text nodes are adjacent, and the numbering, the copies of
short values, the counts and the word index are all correct. Everything runs in the caller's transaction.

Three terms recur. A *token* is an `order` or `maxorder` number that is in use. A *gap* is the free numbers between two
neighbouring tokens. A *copy* is the `value` column of Element or Attribute, which repeats a short text of Value; a
node is *spilled* if that column is NULL.
"""
