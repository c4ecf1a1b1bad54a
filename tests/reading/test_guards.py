"""What is never read, and the limits past which input is refused."""

import contextlib
import random
import resource
import socket
from pathlib import Path

import pytest
from support.generators import Expressions, seeds
from support.oracle import stored, texts
from support.processes import command

import xmlrel
from xmlrel.xpath.lexer import MAX_LENGTH
from xmlrel.xpath.parser import MAX_NESTING


def test_nothing_is_fetched(store):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/x"
        store.load(f'<!DOCTYPE a SYSTEM "{url}" [<!ENTITY % m SYSTEM "{url}">%m;]><a/>'.encode())
        with pytest.raises(xmlrel.LoadError, match="external entity"):
            store.load(f'<!DOCTYPE a [<!ENTITY e SYSTEM "{url}">]><a>&e;</a>'.encode())
        with pytest.raises(xmlrel.LoadError, match="never uses the network"):
            store.load(url)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    "system", ["../outside.dtd", "{top}/outside.dtd", "file://{top}/outside.dtd", "link.dtd", "%2e%2e/outside.dtd"]
)
def test_a_dtd_outside_the_documents_folder_is_read_only_when_named(store, tmp_path, system):
    Path("outside.dtd").write_text('<!ENTITY e "private">')
    Path("in").mkdir()
    Path("in/link.dtd").symlink_to("../outside.dtd")
    Path("in/a.xml").write_text(f'<!DOCTYPE a SYSTEM "{system.format(top=tmp_path)}"><a>&e;</a>')
    with pytest.raises(xmlrel.LoadError, match="&e; is not defined"):
        store.load("in/a.xml")
    store.load("in/a.xml", dtd="outside.dtd")
    assert texts(store, "/a") == ["private"]


def test_an_external_entity_is_refused_by_name_even_beside_the_document(store):
    Path("chapter.txt").write_text("private")
    Path("a.xml").write_text('<!DOCTYPE a [<!ENTITY one SYSTEM "chapter.txt">]>\n<a>\n&one;</a>')
    with pytest.raises(xmlrel.LoadError, match=r"a\.xml:3:1: &one; is an external entity \(chapter\.txt\)"):
        store.load("a.xml")


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (1_000_000_000, 1_000_000_000))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def nested_entities():
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    return f'<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]><a>&e10;</a>'.encode()


PAST_LIMITS = {
    "nested entities": (nested_entities, "expand past the limit"),
    "one long entity": (
        lambda: b'<!DOCTYPE a [<!ENTITY e "%s">]><a>%s</a>' % (b"x" * 99_000, b"&e;" * 99_000),
        "expand past the limit",
    ),
    "depth": (lambda: b"<a>" * 100_000 + b"</a>" * 100_000, "more than 2,048 deep"),
    "text": (lambda: b"<a>" + b"x" * 101_000_000 + b"</a>", "longer than 100,000,000 bytes"),
}


@pytest.mark.parametrize(("make", "message"), PAST_LIMITS.values(), ids=PAST_LIMITS)
def test_a_file_past_a_limit_is_refused_within_a_cap(make, message):
    Path("a.xml").write_bytes(make())
    result = command("load", "a.xml", preexec_fn=capped)
    Path("a.xml").unlink()
    assert (result.returncode, message in result.stderr, "Traceback" in result.stderr) == (1, True, False), (
        result.stderr
    )


@pytest.mark.parametrize(
    "xpath",
    ["(" * 5000 + "1" + ")" * 5000, "a[" * 5000 + "a" + "]" * 5000, "1=" * 5000 + "1", "a|" * (MAX_LENGTH // 2) + "a"],
    ids=range(4),
)
def test_an_xpath_past_a_limit_is_refused_within_a_cap(xpath):
    xmlrel.open("db.sqlite").close()
    result = command("query", "db", xpath, preexec_fn=capped)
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
    rng, store = random.Random(seed), stored("<a k='1'><b>x</b></a>")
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
