"""The stream engine: run a plan in Python, on cursors. It answers every query, even those that SQL cannot.

The input is a plan and a snapshot. The output is a closure, which is called with a context and gives a value or an
iterator. Nodes come once each and in document order. Whatever has to be kept goes to disk when it grows (`spill`).

- `expressions` is the way in. It compiles scalars and sequences, with `comparisons` and `aggregates`.
- `nodesets` compiles node-sets to `pipelines`, and `hops` adds each step of a path to one.
- A path that is evaluated once runs a set at a time, through the papers' joins (`bfs_join`, `ssmj`, `srpj`,
  `twig_stack`), among which `joins` chooses.
- A path that is evaluated for each of many nodes walks the `axes` of cursors that read ahead.
- Three things keep that from being quadratic. A join by value is indexed (`value_join`), what many contexts share is
  worked out once (`sharing`), and so is what lies before or after each of them (`running_totals`).

The closures run once for each node, so whatever can be decided when they are made is decided then.
"""
