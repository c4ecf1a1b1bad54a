"""Words: text in, folded words out; and what was typed into a search box in, a `Search` out.

`cutting` is the one definition of a word, for the index, the scan, `contains-text` and snippets alike. `searches`
reads the syntax, which has no errors, and matches it against passages. Nothing here knows of a store.
"""
