"""Mend a document's chunks before the parser sees them, for the options `repair` and `recover`.

The input and the output are chunks of UTF-8. A well-formed document passes unchanged, every repair is counted,
and a fault that would take a guess to mend is left for the parser to refuse.
"""
