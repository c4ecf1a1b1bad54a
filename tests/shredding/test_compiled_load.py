"""A load gives the same tables whether its loops are compiled or not."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.shredder_forms import IS_COMPILED, PADDING, element_markup, table_rows, use_form

import xmlrel
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import find_inputs
from xmlrel.shredding import job
from xmlrel.shredding.messages import PackedRowBatch

pytestmark = pytest.mark.skipif(not IS_COMPILED, reason="not compiled")

DTD = """<!DOCTYPE r [<!ENTITY t "entity"><!ENTITY n ""><!ENTITY m "x<b k='&t;'>y</b><!--z-->">
<!ATTLIST c d CDATA "default" xmlns:z CDATA "urn:z">]>"""
LONG = [letter * count for letter in "aé𝄞" for count in (100, 101)]
WORDS = st.sampled_from(["", " ", "\n  ", "x", "値", "&lt;", "&#13;", "&t;", "a&n;b", "&n;", *LONG])
COMMENTS_AND_PIS = st.sampled_from(["<!---->", "<!-- é -->", "<?p?>", "<?p d ?>", "<?q d?>"])
LEAVES = (
    WORDS | COMMENTS_AND_PIS | st.sampled_from(["<![CDATA[]]>", "<![CDATA[<&]]>", "&m;", "<a/>" * 64, "<b/>t" * 65])
)
DECLARATIONS = st.sampled_from(["", "", ' xmlns="urn:p"', ' xmlns=""', ' xmlns:p="urn:o" xmlns="urn:d"'])
ATTRIBUTES = st.dictionaries(st.sampled_from(["k", "a", "p:k", "q:j", "xml:lang", "名"]), WORDS, max_size=3)


def elements(inner):
    names = st.sampled_from(["a", "b", "c", "p:a", "q:a", "é"])
    return st.builds(element_markup, names, ATTRIBUTES, st.lists(inner, max_size=4), DECLARATIONS)


def document(before, body, after):
    return f'{before}{DTD}{before}<r xmlns:p="urn:p" xmlns:q="urn:p">{PADDING}{"".join(body)}</r>{after}'


BODIES = st.lists(st.recursive(LEAVES | elements(LEAVES), elements, max_leaves=10), max_size=5)
DOCUMENTS = st.builds(document, st.just("") | COMMENTS_AND_PIS, BODIES, st.just("") | COMMENTS_AND_PIS)


def loaded_twice(documents, form, chunk):
    """Load into an empty store and then into one that has paths. Return the last report, and the tables."""
    with pytest.MonkeyPatch.context() as patch, xmlrel.open(":memory:") as store:
        use_form(patch, form, chunk)
        for group in (documents, documents[:1]):
            report = store.load([b"<first/>", *(each.encode() for each in group)], skip_bad=True)
        return report, table_rows(store)


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(st.lists(DOCUMENTS, min_size=1, max_size=2), st.sampled_from([7, 50, 16_384]))
@example(["<a>" * 300 + "t" + "</a>" * 300], 16_384)
@example(["<r>" + "".join(f"<n{n} k='{n}'/>" for n in range(300)) + "</r>"], 50)
@example(["<r>" + PADDING + "<a k='1'>t</a>" * 50 + "</wrong>", "<r><a/></r>"], 7)
def test_both_forms_write_the_same_rows(documents, chunk):
    assert loaded_twice(documents, "compiled", chunk) == loaded_twice(documents, "python", chunk)


def test_a_batch_of_long_texts_is_sent_by_its_bytes(monkeypatch):
    monkeypatch.setattr(job, "_NODES_PER_BATCH", 500)
    long_element = b"<a>" + b"x" * 20_000 + b"</a>"
    inputs = find_inputs(b"<r>" + long_element * 50 + b"</r>")
    messages = job.ShredJob(inputs, ReadOptions(), known_paths={}, next_order=0, may_pack=True).run()
    sizes = [len(batch.values) + len(batch.runs) for batch in messages if isinstance(batch, PackedRowBatch)]
    assert len(sizes) > 5
    assert max(sizes) < 200_000
