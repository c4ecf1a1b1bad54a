"""Changes to stored documents, made in place.

`edits` applies a command to every match, through the steps in `tree`. New nodes take numbers from the gaps,
and `renumbering` makes room when a gap is used up. Everything runs inside the caller's transaction.
"""
