"""Pieces that an older xmlrel has edited as separate documents are not joined or edited as if they still met."""

import io

import pytest

import xmlrel
from xmlrel.storage.edit import split_ancestors


@pytest.mark.parametrize(
    "edit",
    [
        lambda store: store.delete("//g"),
        lambda store: store.insert("(//g)[1]", "<g/>", position="after"),
        lambda store: store.set("(//g)[2]/@a", "2"),
    ],
)
def test_pieces_that_no_longer_meet_are_refused(store, monkeypatch, edit):
    store.load(b'<r><g a="1"><i>1</i><i>2</i><i>3</i></g></r>', name="p", split="i", split_size=1)
    with monkeypatch.context() as older:
        older.setattr(split_ancestors, "has_pieces", lambda execute: False)
        edit(store)
    with pytest.raises(xmlrel.StoreError, match="no longer fits"):
        store.export("p", io.BytesIO())
    with pytest.raises(xmlrel.StoreError, match="no longer fits"):
        store.insert("/r", "<x/>")
    assert store.export("p#2", io.BytesIO()) == []
