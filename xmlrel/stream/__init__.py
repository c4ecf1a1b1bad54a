"""A plan in, streams of rows out: the engine that answers everything.

`expressions` and `nodesets` turn a plan into closures over cursors. A path that is evaluated once runs a set
at a time, through the papers' joins (`bfs_join`, `ssmj`, `srpj`, `twig_stack`), among which `joins` chooses.
A path that is evaluated for each of many nodes walks the `axes` of cursors that read ahead. A join on values
is indexed (`value_join`), and what many contexts share is worked out once (`sharing`), as is what lies before or
after each of them (`beside`). Whatever has to be held goes to disk when it grows (`spill`).
"""
