"""Random small documents whose names clash and whose values look like numbers, for tests that nothing is lost."""

from xml.sax.saxutils import escape, quoteattr

from hypothesis import settings
from hypothesis import strategies as st

VALUES = st.sampled_from(["1", "007", "1.5E3", "2.50", "+44", "9" * 20, "true", "2024-01-02", "a b", " x\n", "<&\"'é"])
NAMES = st.sampled_from(["a", "a", "b", "A", "_id", "order", "a.b", "p:a", "q:a", "r:a"])


def elements_of(children):
    """Return a strategy for the markup of an element, given one for its children."""

    def markup(name, attributes, content):
        written = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items())
        return f"<{name}{written}>{''.join(content)}</{name}>"

    attributes = st.dictionaries(st.sampled_from(["a", "A", "_parent", "p:a", "r:a"]), VALUES, max_size=2)
    return st.builds(markup, NAMES, attributes, st.lists(children, max_size=4))


CONTENT = st.recursive(
    elements_of(VALUES.map(escape)) | VALUES.map(escape) | st.just("<!--c-->"), elements_of, max_leaves=12
)
DOCUMENTS = st.lists(
    st.lists(CONTENT, max_size=4).map(lambda c: f'<a xmlns:p="u" xmlns:q="u" xmlns:r="v">{"".join(c)}</a>'.encode()),
    min_size=1,
    max_size=2,
)
SEEDED = settings(max_examples=60, deadline=None, derandomize=True, database=None)
