"""Ranked word search, over one file or many shards.

The input is what the user typed, and a request that gives the documents or the nodes to search. The output is `Hit`s,
best first. `occurrences` counts the terms in one file, `hits` scores the matches by the statistics of all the files,
and `snippet_texts` chooses the passages to quote.

Hits, scores and snippets are the same with the word index and without, and however the documents are sharded. Memory
does not grow with the number of matches.
"""
