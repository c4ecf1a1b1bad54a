"""Sources in, growing lxml trees out.

`finding` turns what the user named into files, `containers` opens them with `compression`, `tars`, `zips` and
`sevenzips` (which use `methods`, `coders` and `filters`), and `parsing` feeds each document to lxml a chunk at a time,
by way of `decoding`, `prolog`, `chunks` and `dtd`. `includes` splices in the files that a document refers to, as far as
`folders` allows. Nothing is fetched, and every fault of the input leaves as a LoadError that names its place.
"""
