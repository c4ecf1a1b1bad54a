"""Tables out of a store: the columns that its paths call for, their types, and the files that they are written to.

The input is a back end and a request. The output is rows, read in batches. Shapes and types are decided by the whole
store, never by a sample, and are the same on one file and on shards.
"""
