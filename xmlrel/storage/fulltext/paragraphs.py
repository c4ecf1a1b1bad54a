"""The elements that are passages although all their text may lie in child elements: paragraphs, lines and sentences.

Without this table, Word's `<w:p><w:r><w:t>quar</w:t></w:r><w:r><w:t>terly</w:t></w:r></w:p>` would look like a record
of two fields. A change to the table changes `fulltext_layout.FORMAT`.
"""

from xmlrel.model import Label

_OOXML = "http://schemas.openxmlformats.org"
_STRICT_OOXML = "http://purl.oclc.org/ooxml"

_PARAGRAPHS = {
    f"{_OOXML}/wordprocessingml/2006/main": ("p",),
    f"{_STRICT_OOXML}/wordprocessingml/main": ("p",),
    f"{_OOXML}/drawingml/2006/main": ("p",),  # The text of slides, shapes and charts.
    f"{_STRICT_OOXML}/drawingml/main": ("p",),
    f"{_OOXML}/spreadsheetml/2006/main": ("si", "is", "text"),  # A shared string, a cell's own string, a comment.
    f"{_STRICT_OOXML}/spreadsheetml/main": ("si", "is", "text"),
    "urn:oasis:names:tc:opendocument:xmlns:text:1.0": ("p", "h"),
    "http://www.tei-c.org/ns/1.0": ("p", "ab", "head", "l", "line", "s", "u"),
}
"""For each namespace, the local names."""


def is_paragraph(label: Label) -> bool:
    """Whether the nodes with this label are paragraphs, lines or sentences."""
    return label.kind == "element" and label.local in _PARAGRAPHS.get(label.uri, ())


def is_paragraph_sql(path: str) -> str:
    """Return SQL for `is_paragraph`, given the alias of a row of Path."""
    names = " OR ".join(
        f"{path}.uri = '{uri}' AND {path}.local = '{local}'"
        for uri, locals_ in _PARAGRAPHS.items()
        for local in locals_
    )
    return f"({path}.uri != '' AND {path}.kind = 'element' AND ({names}))"
