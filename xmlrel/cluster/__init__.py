"""A folder of stores that answers as one, with Dask's `distributed` doing all scheduling, transport and retries.

No axis crosses documents, so each shard holds whole ones. A shard's file never changes once the `manifest`
names it: a write makes new files and then replaces the manifest. So any task can be run again, and readers
need no locks. Only `runner` imports Dask, and only when there is work for it.
"""
