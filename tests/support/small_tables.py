"""Tables of small documents that are written beside the assertion."""

import xmlrel


def table_of(xml, rows, columns=None, **options):
    """Return the rows of a table of one document, as a list."""
    with xmlrel.open(":memory:") as store:
        store.load(xml.encode())
        return list(store.table(rows, columns, **options))


def flattened(xml, rows="/r/e", **options):
    """Return the flattened table of some elements, which are put under a root `r`."""
    return table_of(f"<r>{xml}</r>", rows, flatten=True, **options)


def leaves(cell):
    """Return the values in a cell, however deep its lists are."""
    return [leaf for item in cell for leaf in leaves(item)] if isinstance(cell, list) else [cell]


MAP = '<r><e id="1"><tag k="name" v="A"/><tag k="id" v="x"/></e><e id="2"/><e id="3"><tag k="ID" v="y"/></e></r>'

PEOPLE = """<r v="9"><p id="007"><name>A</name><tag>x</tag><tag>y</tag><at><city>C</city></at></p>
<p id="-1" name="n"><name>=1+1</name><tag>z</tag></p><p id="3"><name>two&#13;
lines, "q"</name></p></r>"""
