"""What `Store` stands on: the `protocol` that a back end implements, and the back end for a `single` file.

The other back end is the package `cluster`. A feature is written once, against the protocol, as those in `explore`,
`search`, `export` and `tables` are. It gives the same answer on both back ends, or `Backend.single_file` refuses it.
"""
