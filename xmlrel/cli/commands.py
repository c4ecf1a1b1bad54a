"""Every command by task, as `xmlrel --help` lists them. A command's module is imported when it is run."""

import importlib

import click

TASKS = {
    "Load and ask": {
        "load": ("loading.load", "Load files, folders, archives or standard input."),
        "query": ("querying.query", "Evaluate an XPath."),
        "paths": ("exploring.paths", "Show what a store holds."),
        "serve": ("serving.serve", "Look at a store in the browser."),
    },
    "Search words": {
        "search": ("searching.search", "Find words in text and attributes, best first."),
        "index": ("searching.index", "Build or drop the word index."),
    },
    "Make tables": {
        "table": ("exploring.table", "Print a row for each node that an XPath matches."),
        "normalize": ("normalizing.normalize", "Write the whole store as linked, typed tables."),
        "values": ("counting.values", "Count each distinct value of an XPath."),
        "sql": ("exploring.sql", "Run SQL that only reads."),
        "match": ("querying.match", "Print every embedding of a twig."),
    },
    "Edit": {
        "insert": ("editing.insert", "Insert markup in or beside each match."),
        "replace": ("editing.replace", "Put markup in the place of each match."),
        "set": ("editing.set_value", "Set the text or an attribute of each match."),
        "rename": ("editing.rename", "Rename each matching element or attribute."),
        "delete": ("editing.delete", "Delete each match."),
        "merge": ("merging.merge", "Apply update files to the records, by key."),
    },
    "Keep documents": {
        "docs": ("documents.docs", "List the documents."),
        "export": ("documents.export", "Write a document back as XML."),
        "remove": ("documents.remove", "Drop a document."),
        "check": ("documents.check", "Verify the whole store."),
    },
    "Study a query": {
        "explain": ("querying.explain", "Show how a query is answered."),
        "rewrite": ("querying.rewrite", "Print an equivalent, shorter query."),
    },
}
"""Each command's module and function, and its summary."""

COMMANDS = {name: entry for commands in TASKS.values() for name, entry in commands.items()}


def find(name: str) -> click.Command:
    place, summary = COMMANDS[name]
    module, function = place.split(".")
    command: click.Command = getattr(importlib.import_module(f"xmlrel.cli.{module}"), function)
    command.short_help = summary
    return command
