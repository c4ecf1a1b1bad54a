"""The default columns of a table are the same for short values and for long ones."""

import pytest
from support.oracle import stored


@pytest.mark.parametrize("text", ["short", "long " * 500])
@pytest.mark.parametrize(
    ("markups", "is_leaf"),
    [(["<i/>"], True), (["<i/><b/><u/>"] * 4, True), (["<i/>", "<b/>", "<u/>"] * 2, False), (["<i/>"] * 5, False)],
)
def test_default_columns_do_not_depend_on_the_length_of_values(text, markups, is_leaf):
    rows = "".join(f"<p k='1'><t>{text}{markup}</t></p>" for markup in markups + [""] * (10 - len(markups)))
    with stored(f"<r>{rows}</r>") as store:
        assert [row.get("t") for row in store.table("//p")] == [text if is_leaf else None] * 10
        assert ("text" in store.table("//t").columns) == is_leaf
