"""The query planner: a checked syntax tree and a schema graph in, the plan that both engines run out.

A query passes through three stages:

1. `rewrites` change it by what the schema guarantees. `graph` and `inference` work out what that is.
2. `simplify` brings it to a few standard forms, by rules that hold for every document.
3. `decomposition` cuts each location path into hops, which are the joins, and resolves each to the label paths
   that it can start and end on. `nodes` and `links` define the result.

The engines then ask `costs` for estimates from the stored counts. No stage changes a query's answer, and a plan
is valid only for the catalog that it was made with.
"""
