"""The work of a merge follows its updates, and not the size of the store."""

from dataclasses import astuple
from unittest.mock import patch

import pytest

import xmlrel
from xmlrel.storage.edit import shred_fragments


def listing(contents):
    """Return a document with a record for each key and content. The key is both an attribute and a child."""
    records = (f'<a id="{key}"><k>{key}</k>{content}</a>' for key, content in contents.items())
    return f"<l>{''.join(records)}</l>".encode()


@pytest.mark.parametrize("key", ["@id", "k"])
def test_the_work_does_not_grow_with_the_store(key):
    def instructions(size):
        with xmlrel.open(":memory:") as store:
            store.load(listing(dict.fromkeys(range(size), "x")))
            ticks = []
            with store._backend.reader.database.snapshot() as snapshot:
                snapshot.connection.set_progress_handler(lambda: ticks.append(1), 100)
            report = store.merge(listing({5: "y", 9: "<t/>", "new": ""}), records="//a", key=key)
            assert astuple(report) == (1, 2, 0, 0)
            return len(ticks)

    assert instructions(5000) < 1.5 * instructions(100)


def test_rewritten_records_share_a_shredder_and_keep_their_own_prefixes(store):
    old_records = []
    new_records = []
    for key in range(9):
        prefix = f"p{key % 2}"
        old_records.append(f'<a k="{key}"><b/></a>')
        new_records.append(f'<a k="{key}"><{prefix}:c xmlns:{prefix}="urn:u" {prefix}:d="{key}">x</{prefix}:c><e/></a>')
    update = f"<r>{''.join(new_records)}</r>"
    store.load(f"<r>{''.join(old_records)}</r>".encode())
    with patch.object(shred_fragments, "Shredder", side_effect=shred_fragments.Shredder) as shredder_class:
        assert store.merge(update.encode(), records="/r/a", key="@k").replaced == 9
    assert shredder_class.call_count == 1
    assert store.query("/r").first().xml == update
    assert store.check() == []
