"""A checked syntax tree and a schema graph in, the plan that both engines run out.

`rewrites` change the query by what the schema guarantees, and `simplify` by what XPath does. `decomposition`
then cuts each location path into hops, each resolved to the label paths that it can start and end on (see
`nodes`). `costs` estimates from the stored counts. A plan is valid only for the catalog it was made with.
"""
