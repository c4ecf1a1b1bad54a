"""An XPath within the limits is answered, and any other gets one of xmlrel's own errors."""

import contextlib
import random

import pytest
from support.generators import Expressions, seeds
from support.oracle import stored
from support.processes import command
from support.resource_caps import cap_resources

import xmlrel
from xmlrel.xpath.lexer import MAX_XPATH_CHARACTERS
from xmlrel.xpath.parser import MAX_NESTING


@pytest.mark.parametrize(
    "xpath",
    [
        "(" * 5000 + "1" + ")" * 5000,
        "a[" * 5000 + "a" + "]" * 5000,
        "1=" * 5000 + "1",
        "a|" * (MAX_XPATH_CHARACTERS // 2) + "a",
    ],
    ids=range(4),
)
def test_an_xpath_past_a_limit_is_refused_within_a_cap(xpath):
    xmlrel.open("db.sqlite").close()
    result = command("query", "db", xpath, preexec_fn=cap_resources)
    assert (result.returncode, "limit" in result.stderr) == (2, True)


@pytest.mark.parametrize("engine", ["auto", "stream"])
def test_everything_within_the_limits_is_answered(engine):
    store = stored("<a k='1'>" * 60 + "<b>1</b><b>2</b>" + "</a>" * 60)
    depth = MAX_NESTING - 3
    counts = {
        "/a" + "[a" * depth + "[@k = 1]" + "]" * depth: 1,
        "/a" + "[not(a[1]/x) and a[1]" * (depth // 2) + "]" * (depth // 2): 1,
        "(" * depth + "//b" + ")[. > 0][1]" * depth: 1,
        "//b" + "/../b[. > 0]" * 700: 2,
        "/a[" + "a[@k = 1]/../" * 400 + "a]": 1,
        "//b" + "[. > 0]" * 1500: 2,
        "//b" + "[position() > 0 or . = 1]" * 600: 2,
        "//b[" + " or ".join(f". = {n}" for n in range(2, 3000)) + "]": 1,
        "//b[" + " or ".join(f". = '{n}'" for n in range(2, 3000)) + "]": 1,
        "//b[" + " + ".join(["."] * 3000) + " = 3000]": 1,
        "//b[concat(" + ", ".join(["."] * 300) + ") > 0]": 2,
        " | ".join(f"//b[. = {n}]" for n in range(700)): 2,
    }
    for xpath, count in counts.items():
        assert len(list(store.query(xpath, engine=engine))) == count, xpath[:80]


@pytest.mark.parametrize("seed", seeds(4))
def test_only_our_errors_escape_a_mangled_xpath(seed):
    rng = random.Random(seed)
    store = stored("<a k='1'><b>x</b></a>")
    pieces = [*"()[]/@*.,|$'\"-+=<>!: \0é\ud800€", "::", "//", "~>", "div", "or", "1e3", "id(", "matches(", "$v", "p:"]
    outcomes = set()
    for _ in range(600):
        text = Expressions(rng, like_lxml=False).nodes(1)[:150]
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice([*pieces, ""]) + text[at + rng.randint(0, 2) :]
        with contextlib.suppress(xmlrel.Error):
            outcomes.add("tried")
            result = store.query(text, variables={"v": "x"})
            outcomes.add(type(list(result) if isinstance(result, xmlrel.NodeSet) else result))
    assert {"tried", list} <= outcomes
