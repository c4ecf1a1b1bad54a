"""An argument of an unusual form is understood, or refused with an error that says what is wrong."""

import inspect
import math

import pytest
from support.oracle import stored

import xmlrel


def test_a_limit_may_be_any_whole_number(engine):
    with stored("<r><a/><a/><a/></r>") as store:
        nodes = store.query("//a", engine=engine)
        assert [len(list(nodes.limit(count))) for count in (2.0, 0.0, True, 10**400, math.inf)] == [2, 0, 1, 3, 3]
        for count in (2.5, math.nan, -math.inf, "2", None):
            with pytest.raises(xmlrel.UsageError, match="a limit"):
                nodes.limit(count)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.query("//a", namespaces=["p"]),
        lambda s: s.query("//a", namespaces={"p": ["urn:p"]}),
        lambda s: s.query("//a", variables="v"),
        lambda s: s.query("//a", variables={1: 2}),
        lambda s: s.query("//a", documents=7),
        lambda s: s.table("//a", 5),
        lambda s: s.table("//a", [5]),
        lambda s: s.table("//a", {"x": None}),
        lambda s: s.table("//a", {1: "."}),
        lambda s: s.table("//a", into=5),
        lambda s: s.paths(depth="2"),
        lambda s: s.paths(name=2),
        lambda s: s.sql(None),
        lambda s: s.sql("SELECT ?", [2**70]),
        lambda s: s.sql("SELECT ?", [object()]),
        lambda s: s.sql("SELECT ?", 5),
        lambda s: s.set("//a", "v", attribute=5),
        lambda s: xmlrel.rewrite(5, dtd="a.dtd"),
        lambda s: xmlrel.rewrite("/a", dtd=None),
    ],
)
def test_an_argument_of_the_wrong_type_is_an_xmlrel_error(call):
    with stored("<a/>") as store, pytest.raises(xmlrel.Error):
        call(store)


def test_a_document_can_be_given_for_its_name():
    with stored("<a/>", "<b/>") as store:
        assert store.query("name(/*)", documents=store.docs()[1]) == "b"


XPATH_METHODS = {
    "delete": ["//a"],
    "distribution": ["//a"],
    "explain": ["//a"],
    "hints": ["//a"],
    "insert": ["//a", "<b/>"],
    "match": ["//a"],
    "query": ["//a"],
    "rename": ["//a", "b"],
    "replace": ["//a", "<b/>"],
    "rewrite": ["//a"],
    "search": ["word"],
    "set": ["//a", "text"],
    "table": ["//a"],
    "values": ["//a"],
}


@pytest.mark.parametrize("method", XPATH_METHODS)
def test_a_mistyped_keyword_is_a_type_error_that_names_the_method(method):
    message = rf"^Store\.{method}\(\) got an unexpected keyword argument 'namespace'"
    with stored("<r><a/></r>") as store, pytest.raises(TypeError, match=message):
        getattr(store, method)(*XPATH_METHODS[method], namespace={})


def test_merge_takes_the_keywords_of_load_and_of_query_and_no_others():
    of_load = inspect.signature(xmlrel.Store.load).parameters.values()
    defaults = {each.name: each.default for each in of_load if each.kind is each.KEYWORD_ONLY}
    with stored("<r><a k='1'/></r>") as store:
        update = b"<r><a k='2'/></r>"
        with pytest.raises(TypeError, match=r"^Store\.merge\(\) got an unexpected keyword argument 'repare'"):
            store.merge(update, records="//a", key="@k", repare=True)
        assert store.merge(update, records="//a", key="@k", engine="stream", **defaults).added == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda store: store.query("//a", engine="fast"), "the engine is one of auto, sql, stream, not 'fast'"),
        (lambda store: store.insert("//a", "<b/>", position="in"), "one of first, last, before, after, not 'in'"),
        (lambda store: store.normalize("out", format="xls"), "one of sqlite, csv, parquet, not 'xls'"),
    ],
)
def test_a_choice_that_does_not_exist_is_refused_with_those_that_do(call, message):
    with stored("<a/>") as store, pytest.raises(xmlrel.UsageError, match=message):
        call(store)
