"""merge with a key of several parts."""

from pathlib import Path

import pytest
from support.oracle import stored

import xmlrel
from xmlrel.storage.edit import worklists

KEY = ["@ch", "@at"]


def root(store):
    return store.query("/*").first().xml


def counts(report):
    return report.added, report.replaced, report.removed, report.unchanged


def test_repeated_keys_make_one_key(run):
    Path("a.xml").write_text('<tv><p ch="a" at="1">old</p><p ch="a" at="2">old</p><p ch="b" at="2"/></tv>')
    Path("b.xml").write_text('<tv><p ch="c" at="1">new</p><p ch="a" at="2">new</p><gone at="2" ch="b"/></tv>')
    run("load", "a.xml", "--db", "db")
    merged = run("merge", "db", "b.xml", "--records", "//p", "--key", "@ch", "--key", "@at", "--deleted", "//gone")
    assert merged.stdout == "1 record added, 1 replaced, 1 removed, 0 unchanged\n"
    assert run("query", "db", "/tv").stdout == (
        '<tv><p ch="a" at="1">old</p><p ch="a" at="2">new</p><p ch="c" at="1">new</p></tv>\n'
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [(("ab", "c"), ("a", "bc")), (("a", "b"), ("b", "a")), (("a", ""), ("", "a")), (("a ", "b"), ("a", " b"))],
)
def test_parts_do_not_run_together(engine, old, new):
    record = '<p ch="{}" at="{}"/>'.format
    store = stored(f"<tv>{record(*old)}</tv>")
    update = f"<tv>{record(*new)}</tv>".encode()
    assert counts(store.merge(update, records="//p", key=KEY, engine=engine)) == (1, 0, 0, 0)
    assert counts(store.merge(update, records="//p", key=KEY, engine=engine)) == (0, 0, 0, 1)
    assert root(store) == f"<tv>{record(*old)}{record(*new)}</tv>"


def test_many_records_are_told_apart_by_either_part(engine, monkeypatch):
    def listing(hours, text):
        records = (f'<p ch="{ch}"><at>{at}</at>{text(at)}</p>' for at in hours for ch in range(12))
        return f"<tv>{''.join(records)}</tv>"

    monkeypatch.setattr(worklists, "_MAX_BUFFERED_ROWS", 7)
    store = stored(listing(range(12), lambda _: "old"))
    update = listing(range(6, 15), lambda _: "new").encode()
    assert counts(store.merge(update, records="//p", key=("@ch", "number(at)"), engine=engine)) == (36, 72, 0, 0)
    assert root(store) == listing(range(15), lambda at: "old" if at < 6 else "new")


@pytest.mark.parametrize(
    ("record", "fault"),
    [
        ('<p ch="a"/>', r"record 1, at /tv/p, has no key, since at gives nothing; string\(at\)"),
        ('<p ch=" "><at/></p>', "has no key, since @ch and at give nothing"),
        ('<p ch="a"><at>1</at><at>2</at></p>', "has 2 keys, since at gives '1' and '2'"),
        ('<gone ch="a"/>', "a deletion at /tv/gone has no key, since at gives nothing"),
    ],
)
def test_a_faulty_part_is_named(record, fault):
    before = '<tv><p ch="a"><at>1</at></p></tv>'
    store = stored(before)
    with pytest.raises(xmlrel.EditError, match=fault):
        store.merge(f"<tv>{record}</tv>".encode(), records="//p", key=["@ch", "at"], deleted="//gone")
    assert root(store) == before


def test_a_part_may_be_absent_if_it_is_a_string():
    store = stored('<tv><p ch="a">old</p><p ch="a" at="1">old</p></tv>')
    store.merge(b'<tv><p ch="a">new</p></tv>', records="//p", key=["@ch", "string(@at)"])
    assert root(store) == '<tv><p ch="a">new</p><p ch="a" at="1">old</p></tv>'


def test_a_record_may_be_its_own_deletion_and_the_last_update_of_a_key_wins():
    store = stored('<tv><p ch="a" at="1"/><p ch="a" at="2"/><p ch="b" at="1"/></tv>')
    update = b'<tv><p ch="a" at="1" off="1"/><p ch="a" at="2" off="1"/><p ch="a" at="2">back</p></tv>'
    assert counts(store.merge(update, records="//p", key=KEY, deleted="//p[@off]")) == (0, 1, 1, 0)
    assert root(store) == '<tv><p ch="a" at="2">back</p><p ch="b" at="1"/></tv>'


@pytest.mark.parametrize("deleted", ["//gone/@at", "concat(//gone/@ch, //gone/@at)"])
def test_one_value_cannot_delete_by_a_compound_key(deleted):
    store = stored('<tv><p ch="a" at="1"/></tv>')
    with pytest.raises(xmlrel.UsageError, match="must select elements from which @ch and @at can be read"):
        store.merge(b'<tv><gone ch="a" at="1"/></tv>', records="//p", key=KEY, deleted=deleted)


@pytest.mark.parametrize("key", ["@at", ["@at"], ["@at", "@at"]])
def test_a_list_of_one_xpath_is_a_plain_key(key):
    store = stored('<tv><p at="1"/><p at="2"/></tv>')
    store.merge(b"<tv><gone>1</gone></tv>", records="//p", key=key, deleted="//gone")
    assert root(store) == '<tv><p at="2"/></tv>'


@pytest.mark.parametrize(("key", "message"), [([], "needs a key"), (["@ch", 1], "a key is a string"), (None, "string")])
def test_a_key_that_is_no_xpath_is_refused(key, message):
    with pytest.raises(xmlrel.UsageError, match=message):
        stored("<tv/>").merge(b"<tv/>", records="//p", key=key)


def test_messages_show_the_parts():
    store = stored('<tv><g n="1"><p at="1"/><p at="1"/></g></tv>')
    key = ["../@n", "@at"]
    with pytest.raises(xmlrel.EditError, match=r"with the key \('2', '1'\) would go"):
        store.merge(b'<tv><g n="2"><p at="1"/></g></tv>', records="//p", key=key)
    with pytest.warns(xmlrel.XmlrelWarning, match=r"such as \('1', '1'\):"):
        store.merge(b'<tv><g n="1"><p at="1"/></g></tv>', records="//p", key=key)
