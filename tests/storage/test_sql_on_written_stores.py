"""What `sql` finds in a store after loads and edits."""

import pytest
from support.processes import records

import xmlrel
from xmlrel.storage.writes import writer


@pytest.mark.parametrize("path", [":memory:", "db.sqlite"])
def test_loads_and_edits_neither_hide_nor_touch_a_users_table(path):
    names = ["staged", "run", "level", "closed", "target", "seam", "changed", "renumbered", "movingElement"]
    with xmlrel.open(path) as store:
        store.load(b"<r><a>1</a><a>2</a></r>", name="one")
        for name in names:
            store.table("//a", ["number=."], into=name)
        store.insert("/r/a[1]", "<b k='1'/>" * 500)
        store.load(b"<r/>", name="two")
        for name in names:
            assert [row["number"] for row in store.sql(f"SELECT * FROM {name}")] == ["1", "2"]
        for name in [
            "JSON_each",
            *(row["name"] for row in list(store.sql("SELECT name FROM sqlite_temp_schema WHERE type = 'table'"))),
        ]:
            with pytest.raises(xmlrel.UsageError, match="cannot be named"):
                store.table("//a", into=name)


def test_a_large_documents_values_keep_their_docid(store, monkeypatch):
    monkeypatch.setattr(writer, "_ROWS_BEFORE_LITERAL_DOCID", 100)
    for name, count in (("a", 300), ("b", 2), ("c", 300)):
        store.load(records(count), name=name)
    assert [row["n"] for row in store.sql("SELECT count(*) n FROM Value GROUP BY docid")] == [1200, 8, 1200]
