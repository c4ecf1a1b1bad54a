"""`sql` has the views and the helper functions, and only reads."""

import random

import pytest
from support.generators import document
from support.oracle import stored
from support.small_tables import PEOPLE


@pytest.fixture
def people(run):
    run("load", "-", input=PEOPLE)


def test_the_views_agree_with_xpath():
    store = stored(*(document(random.Random(seed), namespaces=True) for seed in range(3)))
    assert [
        tuple(row.values())
        for row in store.sql("SELECT id, parent, kind, name, path, value, document FROM nodes ORDER BY id")
    ] == [
        (node.order, node.query("..").first().order, node.kind, node.name, node.path, node.text, node.document)
        for node in store.query("//node() | //@*")
    ]


def test_sql_has_the_helpers_and_can_only_read(run, people):
    assert (
        run("sql", "db", "SELECT xp_number('12abc') a, xp_upper_case('é') a, xp_contains(123, 2) c, x'00ff' d").stdout
        == "a,a:1,c,d\n,É,1,00ff\n"
    )
    assert "pathexp" in run("sql", "db", "PRAGMA table_info(Path)").stdout
    refused = [
        "DELETE FROM Value",
        "DROP TABLE Value",
        "ATTACH 'other' AS o",
        "VACUUM INTO 'other'",
        "PRAGMA journal_mode = OFF",
        "CREATE TEMP TABLE t (x)",
        "COMMIT",
        "UPDATE sqlite_master SET sql = ''",
        "SELECT 1; SELECT 2",
        "SELEC",
        "SELECT xp_contains()",
    ]
    for statement in refused:
        run("sql", "db", statement, status=2)
    run("check", "db")
