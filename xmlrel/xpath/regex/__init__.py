"""The regular expressions of XPath 3.1, run on Python's `re`.

`functions` takes a pattern and flags as a query gives them, and raises XPathError for bad ones. A pattern that
XPath allows has XPath's meaning: `translate` and `character_classes` rewrite the parts where Python's differs.
"""
