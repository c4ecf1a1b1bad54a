"""XPath that is valid and misleads draws a warning, whose suggestion works; XPath that is right draws none."""

import warnings

import pytest

import xmlrel
from xmlrel.cli import editing
from xmlrel.errors import TrapWarning
from xmlrel.lint import confirm
from xmlrel.storage.reads import lint_evidence

DUMP = {
    "users": b'<us><row id="1" rep="2000" name="Ann"/><row id="2" rep="5" name="Bo"/><row id="3" rep="1"/></us>',
    "posts": b"""<ps><row id="1" by="1" on="2014-05-01" shut="2016-01-01"><m t="sci">1.5E3</m><m t="int">7</m></row>
        <row id="2" by="2" on="2016-02-03" shut="2016-01-01" w="2e1"><m t="int">9</m><x><tag>a</tag></x></row></ps>""",
    "left": b'<d><a k="1"/></d>',
    "right": b'<d><b k="1"/></d>',
}


def open_with_dump(path, shards=None):
    store = xmlrel.open(path, shards=shards)
    for name, xml in DUMP.items():
        store.load(xml, name=name)
    return store


@pytest.fixture(scope="module", params=[None, 2], ids=["file", "shards"])
def dump(request, tmp_path_factory):
    with open_with_dump(tmp_path_factory.mktemp("traps") / "db", request.param) as store:
        yield store


@pytest.fixture
def single():
    with open_with_dump(":memory:") as store:
        yield store


def with_warnings(call, *arguments, **options):
    """Return a call's result and its TrapWarnings, each of which must point at the caller's line."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments, **options)
    assert {warning.filename for warning in caught} <= {__file__}
    return result, [str(warning.message) for warning in caught if warning.category is TrapWarning]


def warnings_of(call, *arguments, **options):
    _, messages = with_warnings(call, *arguments, **options)
    return messages


TRAPS = [
    ("count(//row[@by = //row[@rep > 1000]/@id])", 0, "count(//row[@by = collection()//row[@rep > 1000]/@id])", 1),
    ("count(/us/row[not(@id = //@by)])", 3, "count(/us/row[not(@id = collection()//@by)])", 1),
    ("count(//a[@k = //b/@k])", 0, "count(//a[@k = collection()//b/@k])", 1),
    ("count(//row[@on >= '2015-01-01'])", 0, "count(//row[@on ge '2015-01-01'])", 1),
    ("count(//row[@on > '2014-' and '2015-' > @on])", 0, "count(//row[@on gt '2014-' and '2015-' gt @on])", 1),
    ("count(//row[@on >= $day])", 0, "count(//row[@on ge $day])", 1),
    ("count(//row['8x' < m])", 0, "count(//row[exists(m[. gt '8x'])])", 1),
    ("count(//row[@rep > '1,000'])", 0, "count(//row[@rep > 1000])", 1),
    ("count(//row[@on < @shut])", 0, "count(//row[@on lt @shut])", 1),
    ("count(//row[@on > 2014])", 0, "count(//row[substring(@on, 1, 4) > 2014])", 1),
    ("count(//row[@on > 2015-01-01])", 0, "count(//row[@on gt '2015-01-01'])", 1),
    ("count(//row[m > 1000])", 0, "count(//row[m/xs:double(.) > 1000])", 1),
    ("count(//row[@w * 2 = 40])", 0, "count(//row[xs:double(@w) * 2 = 40])", 1),
    ("count(//m[number() > 1000])", 0, "count(//m[xs:double(.) > 1000])", 1),
    ("sum(//m) > 0", False, "sum(//m/xs:double(.)) > 0", True),
]
"""Each a query, its answer, the suggested query, and the answer of that."""
DAY = {"day": "2015-01-01"}


@pytest.mark.parametrize(("xpath", "answer", "instead", "_"), TRAPS)
def test_a_trap_keeps_its_answer_and_says_what_to_write(dump, xpath, answer, instead, _):
    for _ in range(2):
        result, [message] = with_warnings(dump.query, xpath, variables=DAY)
        assert (result, message.partition("; write ")[2]) == (answer, instead)


@pytest.mark.parametrize(("instead", "answer"), [(instead, answer) for _, _, instead, answer in TRAPS])
def test_the_suggestion_works(single, instead, answer):
    assert with_warnings(single.query, instead, variables=DAY) == (answer, [])


@pytest.mark.parametrize(
    "xpath",
    [
        "//row[@id = //row/@id]",
        "//row[@by = /ps/row/@id]",
        "//a[@k = /d/a/@k]",
        "//a[@k = //none]",
        "//a | //b",
        "//row[@rep > ' 10 ']",
        "//row[@on = '2015-01-01']",
        "//row[substring(@on, 1, 4) > 2014]",
        "sum(//m[@t = 'int'])",
        "//m[. > 5 and @t = 'int']",
        "//m[. > 5][@t = 'int']",
        "//m[. = '1.5E3']",
        "//row[count(m) > 1]",
    ],
)
def test_what_is_right_draws_no_warning(dump, xpath):
    assert warnings_of(dump.query, xpath) == []


@pytest.mark.parametrize(
    ("column", "ending"),
    [
        ("@ID", "@ID matches nothing from /ps/row; did you mean @id?"),
        ("by", "did you mean @by?"),
        ("count(tag)", "did you mean x/tag?"),
        ("x/tags", "did you mean tag?"),
        ("@rep", "@rep matches nothing from /ps/row"),
        ("//row[@id = current()/@by]/@name", "write collection()//row[@id = current()/@by]/@name"),
        ("@w + 1", "write xs:double(@w) + 1"),
        ("//row[@id eq current()/@by]/@name", "write collection()//row[@id eq current()/@by]/@name"),
        ("collection()//row[@id = current()/@by]/@name", None),
        ("(@ID, 'none')[1]", "did you mean @id?"),
        ("(@ID, @id)[1]", None),
        ("@id | @ID", None),
        ("../row[1]/@id", None),
    ],
)
def test_columns_are_checked_from_their_rows(single, column, ending):
    messages = warnings_of(single.table, "/ps/row", iter([f"c={column}"]))
    if ending is None:
        assert messages == []
    else:
        [message] = messages
        assert message.startswith("in column c, ")
        assert message.endswith(ending)


def test_every_way_of_asking_warns(dump):
    for ask in (dump.explain, dump.match, dump.table, dump.values):
        assert len(warnings_of(ask, "//row[@on > 'x']")) == 1
    assert len(warnings_of(dump.table, "/ps/row", ["@ID"])) == 1


def test_only_the_chosen_documents_give_the_context(dump):
    said = [warnings_of(dump.query, "//*[@k = //b/@k]", documents=name) for name in ("right", "left", None)]
    assert list(map(len, said)) == [0, 1, 0]


def test_a_warning_follows_the_variables_and_the_edits(single):
    def warns(xpath, **options):
        return bool(warnings_of(single.query, xpath, **options))

    assert [warns("//row[@rep > $v]", variables={"v": v}) for v in ("1", "x", "2", "")] == [False, True, False, True]
    assert [warns("sum(//m[@t = $t])", variables={"t": t}) for t in ("int", "sci", "int")] == [False, True, False]
    for value in ("3", "3e2", "4"):
        single.set("/us/row[1]/@rep", value)
        assert warns("sum(//@rep)") == ("e" in value)
    assert warns("//a[//b]")
    single.insert("//a", "<b/>", position="after")
    assert not warns("//a[//b]")


def test_an_index_is_read_once_and_not_for_a_few_nodes(single, monkeypatch):
    reads = []
    read = lint_evidence.value_with_exponent

    def counted_read(snapshot, pathid):
        reads.append(pathid)
        return read(snapshot, pathid)

    monkeypatch.setattr(lint_evidence, "value_with_exponent", counted_read)
    monkeypatch.setattr(confirm, "_INDEX_ENTRIES_PER_PROBE", 1)
    assert warnings_of(single.query, "//m[@t = 'sci'] * 2")
    assert not reads
    for bound in range(5):
        single.query(f"count(//row[@rep > {bound}])")
    assert len(reads) == 1
    monkeypatch.setattr(single._backend, "catalog_view", None)
    assert single.query("count(//row[@rep > 4])") == 2


ORPHANS = "/us/row[not(@id = //@by)]"


def test_a_warning_made_an_error_stops_an_edit(single):
    with warnings.catch_warnings(action="error"), pytest.raises(TrapWarning):
        single.delete(ORPHANS)
    assert single.query("count(/us/row)") == 3


@pytest.mark.parametrize(
    ("terminal", "flags", "reply", "asks", "left"),
    [
        (False, [], "", False, 0),
        (True, [], "\n", True, 3),
        (True, [], "", True, 3),
        (True, [], "y\n", True, 0),
        (True, ["--yes"], "", False, 0),
        (True, ["--dry-run"], "", False, 3),
    ],
)
def test_on_a_terminal_an_edit_asks_after_a_warning(run, monkeypatch, terminal, flags, reply, asks, left):
    open_with_dump("db.sqlite").close()
    monkeypatch.setattr(editing, "_can_ask", lambda: terminal)
    is_declined = asks and left > 0
    said = run("delete", "db", ORPHANS, *flags, input=reply, status=1 if is_declined else 0).stderr
    assert (said.count("Warning: "), "3 nodes would be deleted. Go on?" in said) == (1, asks)
    assert run("query", "db", "count(/us/row)").stdout == f"{left}\n"
    assert run("delete", "db", "//a").stderr == ""
