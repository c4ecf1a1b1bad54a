"""Expand the XIncludes and external entities of a document.

The input is a `ParsedDocument`, and `expand.ExpandedDocument` gives the same series of partial trees with the other
files spliced in. Those are read only from within the document's `Folder`, and what they add is limited. Memory stays
flat, unless an xpointer is a general XPath, which needs the whole tree of the file that it searches.
"""
