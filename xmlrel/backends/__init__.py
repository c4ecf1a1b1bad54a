"""What `Store` stands on: the `protocol` that a back end keeps, and the back end for a `single` file.

The other back end is `cluster`. A feature is written once, against the protocol, as those in `features` are. It
gives the same answer on both, or is refused by `Backend.single_file`.
"""
