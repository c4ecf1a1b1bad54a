"""The query linter: warn of valid XPath that cannot mean what it seems to, and suggest what to write instead.

The input is a request and a store; the output is the messages of its `TrapWarning`s. No answer is changed.

`checks` and `column_names` look at the checked tree and the catalog alone. A finding that depends on the stored
values names the evidence that it needs, and `confirm` looks for that in the store. `suggestions` writes the
corrected XPath. `linter` runs them all, and caches the results.
"""
