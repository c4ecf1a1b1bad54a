"""The optional word index, and the scan that gives the same answers without it.

The input is the stored text, divided into passages (`passages`, `paragraphs`). The index is a contentless FTS5 table
with a row for each passage, and another for the parts into which tags divide words (`word_parts`).
`storage.fulltext_layout` defines the tables. The output is the passages or nodes that match a `Search`.

- Writing: `build` creates, drops and updates the index, with the rows that `rows` makes. `populate` fills a new one,
  and `verify` compares the stored one with a fresh one.
- Reading: `lookup` finds passages by term, and `ranking` gives their scores and lengths. `node_matches` answers
  `contains-text` from the index, helped by `passage_paths`, and `scan` answers it from the text.

Every write keeps the index exact in its own transaction. An index that may not be exact is never read.
"""
