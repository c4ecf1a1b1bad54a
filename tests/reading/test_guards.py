"""What is never read, and the limits past which input is refused."""

import socket
from pathlib import Path

import pytest
from support.oracle import texts
from support.processes import command
from support.resource_caps import cap_resources

import xmlrel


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
    result = command("load", "a.xml", preexec_fn=cap_resources)
    Path("a.xml").unlink()
    assert result.returncode == 1, result.stderr
    assert message in result.stderr
    assert "Traceback" not in result.stderr


MISLEADING_COMMENTS = ["<!--'-->", ' <!--"-->', "<?p ' ?>", "<?p <!-- ?>", "<!--]>-->"]


@pytest.mark.parametrize("comment", MISLEADING_COMMENTS)
def test_a_sign_in_a_comment_of_the_doctype_lets_no_outside_file_in(store, tmp_path, comment):
    Path("outside.txt").write_text("private")
    doctype = f'<!DOCTYPE a [{comment}<!ENTITY e SYSTEM "{tmp_path / "outside.txt"}">]>'
    with pytest.raises(xmlrel.LoadError, match="&e; is an external entity"):
        store.load(f"{doctype}<a>&e;</a>".encode())


@pytest.mark.parametrize("comment", MISLEADING_COMMENTS)
def test_a_sign_in_a_comment_of_the_doctype_loses_nothing_of_the_dtd(store, comment):
    Path("a.dtd").write_text('<!ATTLIST a k CDATA "default">')
    doctype = f'<!DOCTYPE a SYSTEM "a.dtd" [{comment}]>'
    Path("a.xml").write_text(f"{doctype}<a/>")
    store.load("a.xml")
    assert texts(store, "/a/@k") == ["default"]
    assert doctype in Path(*store.export("a.xml", "copy.xml")).read_text()


def test_a_doctype_that_never_ends_opens_no_outside_file(store, tmp_path):
    Path("outside.dtd").write_text("<!ENTITY % e '&#37;private;'>%e;")
    with pytest.raises(xmlrel.LoadError) as refusal:
        store.load(f'<!DOCTYPE a [<!ENTITY % m SYSTEM "{tmp_path / "outside.dtd"}">%m;'.encode())
    assert "private" not in str(refusal.value)
