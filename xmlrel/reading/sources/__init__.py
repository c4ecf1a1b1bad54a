"""Find the files and streams that a load names, tell what each is, and read its bytes.

The input is what the user gave: paths, globs, bytes or streams. The output is a list of `Input`s, each of which can be
read as a `Stream`. No database that the process has open is ever opened, and a document can refer only to the files
within its `Folder`.
"""
