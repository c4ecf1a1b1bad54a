"""The text processing behind word search: tokenizing, the search syntax, BM25 scores and snippets.

The input is plain text, or what a user typed into a search box. The output is folded words, a parsed `Search`, a
score or a snippet. `tokenizer` is the one definition of a word, for the index, the scan, `contains-text` and snippets
alike, and `tags` adds the readings in which a tag ends a word. `syntax` accepts any input without an error, and
`foreign_syntax` says when that may surprise. Nothing here knows of a store.
"""
