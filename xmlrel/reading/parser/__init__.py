"""Parse documents with lxml a chunk at a time, so that each tree can be consumed while it grows.

The input is a `Source`, and `document.SourceReader` gives its documents, each as a series of `PartialTree`s.
libxml2 opens nothing by itself, entities expand only within limits, and each of its errors becomes a LoadError
with the place in the file, the cause, and the option that helps.
"""
