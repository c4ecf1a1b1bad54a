"""The XPath language: text in, a checked syntax tree out.

`parser.parse` accepts all of XPath 1.0 and the extensions, and `checker.check` resolves names and
variables. A checked tree is well typed, so later stages meet no static error. `values` and `functions`
define what conversions and functions mean, once, for both engines. Nothing here knows of a store.
"""
