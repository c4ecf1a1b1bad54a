"""Cut a large file into pieces by its bytes, without parsing it, so that several processes can load it at once.

The input is a `Source` and the path of its records. The output is `Piece`s, each of which parses as a document.
In a well-formed file every cut lies between two records. In any other, the parser of some piece reports the fault.
"""
