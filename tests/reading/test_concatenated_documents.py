"""`multi` loads several documents from one file."""

from support.oracle import canonical, exported


def test_multi_splits_at_the_ends_of_roots(store):
    parts = [
        b'<?xml version="1.0"?>\n<!DOCTYPE a [<!ENTITY e "1">]><a k="/>"><a/><!--</a>--><a>&e;</a></a><!--mine-->\n',
        b'<?xml version="1.0"?>\n<ab/>',
        b"<!--next--><a>" + b"<a>3</a>" * 9000 + b"</a>\n",
    ]
    assert store.load(b"".join(parts), name="f", multi=True).documents == ["f#1", "f#2", "f#3"]
    assert [canonical(exported(store, document)) for document in store.docs()] == list(map(canonical, parts))


def test_multi_reports_places_in_the_file_and_can_skip_a_bad_document(store):
    report = store.load(b"<a>1</a>\n<a>\n<b></a>\n<a>3</a>", name="f", multi=True, skip_bad=True)
    assert report.documents == ["f#1", "f#3"]
    assert report.skipped[0].startswith("f:3:")
