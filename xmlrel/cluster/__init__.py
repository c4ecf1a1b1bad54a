"""A folder of stores, the shards, that answers as one. Dask's `distributed` does all scheduling, transport and retries.

`backend` takes the requests and the loads of a `Store`, and gives the answers that a single file would, or refuses.

No axis crosses documents, so each shard holds whole ones. A shard's file never changes once the `manifest` names it:
a write makes new files, and then replaces the manifest. So any task can be run again, and readers need no locks.

A query is divided among the shards by `gather`, sent by `scatter`, and run by `tasks`. A write changes a `draft` of
the next state; `load` spreads the inputs over the shards, and `write_tasks` fill them. Only `runner` imports Dask,
and only when there is work for it.
"""
