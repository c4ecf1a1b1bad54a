"""Writes to SQLite, other than edits: add and remove whole documents, and make the tables that users ask for.

The input is the messages of `shredding`, or rows of plain values. Whatever changes a store runs inside the caller's
transaction, and leaves the counts in Path true.
"""
