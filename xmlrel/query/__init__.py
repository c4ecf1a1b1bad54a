"""A request in, results out.

`request` checks the user's arguments, `planner` makes and caches the plan, and `execution` runs it on the
engine that suits. The other modules each shape the answer to one command.
"""
