"""Every command by task, as `xmlrel --help` lists them. A command's module is imported when it is run."""

import importlib

import click

TASKS = {
    "Load and ask": {
        "load": ("commands.load.load", "Load files, folders, archives or standard input."),
        "query": ("commands.query.query", "Evaluate an XPath."),
        "paths": ("commands.table.paths", "Show what a store holds."),
        "serve": ("commands.serve.serve", "Look at a store in the browser."),
    },
    "Search words": {
        "search": ("searching.search", "Find words in text and attributes, best first."),
        "index": ("searching.index", "Build or drop the word index."),
    },
    "Make tables": {
        "table": ("commands.table.table", "Print a row for each node that an XPath matches."),
        "normalize": ("commands.normalize.normalize", "Write the whole store as linked, typed tables."),
        "values": ("counting.values", "Count each distinct value of an XPath."),
        "sql": ("commands.table.sql", "Run SQL that only reads."),
        "match": ("commands.query.match", "Print every embedding of a twig."),
    },
    "Edit": {
        "insert": ("editing.insert", "Insert markup in or beside each match."),
        "replace": ("editing.replace", "Put markup in the place of each match."),
        "set": ("editing.set_value", "Set the text or an attribute of each match."),
        "rename": ("editing.rename", "Rename each matching element or attribute."),
        "delete": ("editing.delete", "Delete each match."),
        "merge": ("commands.merge.merge", "Apply update files to the records, by key."),
    },
    "Keep documents": {
        "docs": ("commands.export.docs", "List the documents."),
        "export": ("commands.export.export", "Write a document back as XML."),
        "remove": ("commands.export.remove", "Drop a document."),
        "check": ("commands.export.check", "Verify the whole store."),
    },
    "Study a query": {
        "explain": ("commands.query.explain", "Show how a query is answered."),
        "rewrite": ("commands.query.rewrite", "Print an equivalent, shorter query."),
    },
}
"""Each command's module and function, and its summary."""

COMMANDS = {name: entry for commands in TASKS.values() for name, entry in commands.items()}


def find(name: str) -> click.Command:
    place, summary = COMMANDS[name]
    module, function = place.rsplit(".", 1)
    command: click.Command = getattr(importlib.import_module(f"xmlrel.cli.{module}"), function)
    command.short_help = summary
    return command
