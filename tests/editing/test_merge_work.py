"""What a merge does once, however many records it rewrites."""

from unittest.mock import patch

import xmlrel
from xmlrel.storage.edit import steps


def test_rewritten_records_share_a_shredder_and_keep_their_own_prefixes():
    def records(content):
        return "<r>" + "".join(f'<a k="{n}">{content(n)}</a>' for n in range(9)) + "</r>"

    update = records(lambda n: f'<p{n % 2}:c xmlns:p{n % 2}="urn:u" p{n % 2}:d="{n}">x</p{n % 2}:c><e/>')
    with xmlrel.open(":memory:") as store:
        store.load(records(lambda n: "<b/>").encode())
        with patch.object(steps, "Shredder", side_effect=steps.Shredder) as made:
            assert store.merge(update.encode(), records="/r/a", key="@k").replaced == 9
        assert (made.call_count, store.query("/r").first().xml, store.check()) == (1, update, [])
