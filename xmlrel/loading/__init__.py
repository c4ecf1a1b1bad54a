"""Loading: the course of `Store.load`, from a list of inputs to a `LoadReport`.

`workflow` decides what to read, replace and remove, in the same way for every kind of store. `single_file` carries that
out in one SQLite file, by passing the messages of `shredding` to the writer of `storage.writes`. A load changes the
store as a whole or not at all.
"""
