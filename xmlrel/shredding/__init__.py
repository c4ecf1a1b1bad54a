"""Growing lxml trees in, batches of numbered rows out.

`shredder` numbers nodes, and so does `packed` with a compiled loop. `job` runs a whole load and describes it as a
stream of `messages`, and `worker` does the same in a second process, to which `relay` brings streams.
Nothing here touches a database, and memory is bounded by one batch.
"""
