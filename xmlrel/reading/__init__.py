"""Turn what the user asks to load into lxml trees that grow a chunk at a time.

The input is paths, globs, bytes or streams, with the `ReadOptions` of a load. The output is a series of partial trees
for each document, which `shredding` consumes. Memory does not grow with a file, nothing is fetched from the network,
and every fault of the input becomes a LoadError that names its place.

Each folder imports only those above it in this list:

- `text`: decode to UTF-8, read the prolog, and cut the body into chunks.
- `sources`: find the files, recognise their types, and bound what a document may refer to.
- `archives`: open compressed files and archives.
- `repair`: mend markup that is malformed or truncated.
- `parser`: feed lxml, with guards on DTDs and entities, and explain its errors.
- `xinclude`: splice in XIncludes and external entities.
- `split`: cut a file into pieces by its bytes, for several processes to parse.
- `sync`: decide which files have changed since they were loaded.
"""
