"""Write results out: to a terminal, to a pipe, or to files.

The input is plain rows, markup and messages; nothing here knows of stores or queries. The output is text in one of the
formats, or a file. Control characters never reach a terminal, a cell of CSV never runs as a formula unless the caller
allows it, and a file or a folder appears whole or not at all.
"""
