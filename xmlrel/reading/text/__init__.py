"""Turn a file's bytes into the UTF-8 that the parser is given: a prolog, and then chunks of the body.

Nothing here builds a tree. Line ends are always kept, so that the parser's line numbers are those of the file.
"""
