"""No value of an option is dropped in silence."""

from pathlib import Path

import click
import pytest

from xmlrel.cli import commands

XML = '<r><p id="1">oak</p><p id="2">ash</p></r>'


@pytest.fixture(autouse=True)
def loaded(in_empty_folder, run):
    Path("a.xml").write_text(XML)
    run("load", "a.xml")


SINGLE_VALUED = [
    (name, option.opts[-1])
    for name in commands.COMMANDS
    for option in commands.find(name).params
    if isinstance(option, click.Option) and not option.is_flag and not option.multiple
]


def test_every_option_of_every_command_says_that_it_was_given_twice(run):
    """The arguments are left out, so that no command runs."""
    assert len(SINGLE_VALUED) > 50
    for command, option in SINGLE_VALUED:
        said = run(command, option, "one", f"{option}=two", status=2).stderr
        assert f"{option} takes one value, but was given 'one' and 'two'" in said, command


@pytest.mark.parametrize(
    ("arguments", "printed", "used"),
    [
        (["query", "db", "//p", "--format", "json", "--format", "text"], "oak\nash\n", "text"),
        (["query", "db", "//p/text()", "--limit", "2", "--limit=1"], "oak\n", "1"),
        (["query", "db", "$a", "--var", "a=1", "--var", "b=3", "--var", "$a=2"], "2\n", "$a=2"),
        (["query", "db", "count(//n:p)", "--ns", "n=urn:a", "--ns", "n=urn:b"], "0\n", "n=urn:b"),
        (["table", "db", "//p", "n=@id", "--type", "n=date", "--type", "n=integer"], "n\n1\n2\n", "n=integer"),
        (["table", "db", "//p", "-oa.csv", "--output", "b.csv"], "", "b.csv"),
        (["search", "db", "elm", "-ham", "--in", "/r", "--in", "//p", "--format", "jsonl"], "", "//p"),
        (["paths", "db", "r", "--name", "none"], "", "none"),
        (["load", "a.xml", "--db", "one", "--db", "two"], "", "two"),
    ],
)
def test_the_last_value_is_used_with_a_note(run, arguments, printed, used):
    result = run(*arguments)
    assert result.stdout.replace("\r", "") == printed
    assert result.stderr.count(f"; using {used!r}.") == result.stderr.count("; using ") == 1


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["set", "db", "//p", "-5", "--attribute", "a", "--attribute", "b"], "once for each attribute"),
        (["delete", "db", "//p[@id != $keep]", "--var", "keep=1", "--var", "keep=2"], "a name of its own"),
        (["delete", "db", "//p[not(n:a)]", "--ns", "n=urn:a", "--ns", "n=urn:b"], "a prefix of its own"),
        (["merge", "db", "a.xml", "--key", "@id", "--records", "//q", "--records", "//p"], "--records 'A | B'"),
        (["merge", "db", "a.xml", "--key=@id", "--records=//p", "--deleted=//a", "--deleted=//b"], "--deleted 'A | B'"),
    ],
)
def test_a_write_that_would_go_wrong_is_refused(run, arguments, advice):
    before = Path("db.sqlite").read_bytes()
    assert advice in run(*arguments, status=2).stderr
    assert Path("db.sqlite").read_bytes() == before


def test_the_unions_that_the_refusals_advise_work(run):
    Path("new.xml").write_text('<r><p id="3"/><q id="4"/><a>1</a><b>2</b></r>')
    run("merge", "db", "new.xml", "--key", "@id", "--records", "//p | //q", "--deleted", "//a | //b")
    assert run("query", "db", "//@id", "--format", "text").stdout.split() == ["3", "4"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["query", "db", "//p", "--limit", "1", "--limit", "1", "--pretty", "--pretty"],
        ["query", "db", "//p", "--doc", "a.xml", "--doc", "*.xml"],
        ["delete", "db", "//p[@id = ($a, $b)]", "--var", "a=1", "--var", "$a=1", "--var", "b=2"],
        ["load", "a.xml", "--replace", "--encoding", "UTF-8", "--encoding", "utf-8", "--drop", "a", "--drop", "b"],
        ["set", "db", "//p", "--attribute", "a", "--", "--attribute=b"],
        ["set", "--attribute", "a", "--attribute", "b", "--help"],
    ],
)
def test_nothing_is_said_where_nothing_is_dropped(run, arguments):
    assert "one value" not in run(*arguments).stderr


def test_two_columns_of_one_name_are_refused(run):
    assert "a name of its own" in run("table", "db", "//p", "a=@id", "a[]=.", status=2).stderr
