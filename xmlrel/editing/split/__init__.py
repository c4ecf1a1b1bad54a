"""Make an edit of a split document do what it would do to the whole, or refuse it.

A split stores a document as pieces, and each piece has its own copy of the ancestors that were open at a cut. The input
here is an edit's request. `guard` refuses an XPath whose answer the cuts may change, asking the store through `probes`.
`ancestors` then extends the matches to every copy of a cut node. In a store with no pieces, neither does any work.
"""
