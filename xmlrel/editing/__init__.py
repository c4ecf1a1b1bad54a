"""Changes to stored documents, made in place.

`edits` says what each command means for each kind of node, and applies it to every match, through the steps in
`storage.writes.tree`. `fragments` checks what is put in, `computing` works out values, and `names` checks new names.
`spreading` edits the copies of a node that a split has cut as one, and `split_guard` refuses an XPath that the cuts
may mislead. An edit leaves well-formed documents, or changes nothing.
"""
