"""Sources in, growing lxml trees out.

`finding` turns what the user named into files, `containers` opens them with `compression`, `tars` and `zips`, and
`parsing` feeds each document to lxml a chunk at a time, by way of `decoding`, `prolog`, `chunks` and `dtd`. Nothing
is unpacked to disk or fetched, and every fault of the input leaves as a LoadError that names its place.
"""
