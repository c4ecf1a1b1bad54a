"""Decide, without parsing any XML, which stored documents are out of date.

The input is a load's files, and the source path and fingerprint of each stored document. The output is what to load and
what to remove. Nothing here touches the store, and doubt never leads to a removal.
"""
