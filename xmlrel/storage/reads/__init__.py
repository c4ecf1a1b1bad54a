"""Read a store: a snapshot in; rows, text and markup out.

Nothing here writes. Whatever can be large is read in blocks, so memory does not grow with the store.
"""
