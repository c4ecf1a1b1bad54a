"""Write stored documents back as XML.

The input is a back end and the name of a document, or all of them. The output is UTF-8, streamed to an open file, a
path or a folder. The pieces of a split document come out as one document, or are refused if they do not fit together.
Each file appears whole, and no document's name leads outside the folder.
"""
