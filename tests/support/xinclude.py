"""Write documents that include one another, and compare what xmlrel and lxml make of them."""

import io

from lxml import etree

from support.archives import write_tree

XI = 'xmlns:xi="http://www.w3.org/2001/XInclude"'


def write_texts(files):
    """Write files, given as strings by their paths, below the folder `t`."""
    write_tree("t", {name: text.encode() for name, text in files.items()})


def book(body):
    """Return a document in whose content the prefix xi is declared."""
    return f"<b {XI}>{body}</b>"


def exported_book(store):
    """Return the canonical form of the stored document that is named "book"."""
    output = io.BytesIO()
    store.export("book", output)
    return _canonical(output.getvalue())


def expanded_by_lxml(path):
    """Return the canonical form of a file whose entities and includes lxml has expanded."""
    tree = etree.parse(path, etree.XMLParser(load_dtd=True, resolve_entities=True, attribute_defaults=True))
    tree.xinclude()
    return _canonical(etree.tostring(tree))


def _canonical(xml):
    return etree.tostring(etree.parse(io.BytesIO(xml)), method="c14n").decode()
