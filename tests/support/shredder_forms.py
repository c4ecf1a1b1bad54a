"""Load through the compiled or the Python shredder at will, and compare what they store."""

from xmlrel import compiled
from xmlrel.reading.text import chunks
from xmlrel.shredding import job
from xmlrel.storage.writes import writer

IS_COMPILED = bool(compiled.load("walk") and compiled.load("unpack"))
FORMS = ["python", "compiled"] if IS_COMPILED else ["python"]
"""The forms of the shredder that can be used here."""

PADDING = " " * 20_000
"""What is read to recognise a file goes to the parser whole. Only what follows this much arrives in small chunks."""


def use_form(patch, form, chunk_bytes):
    """Make loads use one form of the shredder, with chunks of this size and batches to match."""
    patch.setattr(chunks, "_CHUNK_BYTES", chunk_bytes)
    patch.setattr(job, "_NODES_PER_BATCH", chunk_bytes // 7)
    # Without the other form's class, a load that used it would fail.
    patch.delattr(job, "Shredder" if form == "compiled" else "CompiledShredder")
    if form == "python":
        patch.setattr(writer, "can_unpack", lambda _: False)


def table_rows(store):
    """Return every row that describes the documents, by table."""
    tables = ("Document", "Path", "Element", "Attribute", "Value")
    return {table: list(store.sql(f"SELECT * FROM {table} ORDER BY 1, 2")) for table in tables}


def element_markup(name, attributes, content, declarations=""):
    """Return the markup of an element, whose content is a list of strings of markup."""
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{declarations}{written}>{''.join(content)}</{name}>"
