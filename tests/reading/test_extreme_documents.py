"""Well-formed documents that are extreme in one way, and still load."""

from support.oracle import canonical, exported, stored, texts


def test_a_text_of_ten_megabytes():
    xml = b"<a><b>" + b"0123456789" * 1_000_100 + b"</b></a>"
    store = stored(xml)
    assert store.query("string-length(/a)") == 10_001_000
    assert exported(store).endswith(xml + b"\n")


def test_forty_thousand_names():
    store = stored("<r>" + "".join(f"<n{n} k='{n}'>{n}</n{n}>" for n in range(40_000)) + "</r>")
    assert texts(store, "//*[. = 39999]") == texts(store, "//*[@k = '39998']/following-sibling::*[1]") == ["39999"]
    assert store.query("count(//*[@k > 1][text()]/..)") == 1


def test_three_hundred_namespaces():
    xml = "<r " + " ".join(f'xmlns:p{n}="urn:{n}"' for n in range(300)) + ">"
    xml += "".join(f'<p{n}:a p{n}:k="1">{n}</p{n}:a>' for n in range(300)) + "</r>"
    store = stored(xml)
    assert texts(store, "//p299:a") == ["299"]
    assert store.query("count(//*:a)") == 300
    assert canonical(exported(store)) == canonical(xml.encode())


def test_a_million_uses_of_a_short_entity():
    store = stored(
        b'<!DOCTYPE a [<!ENTITY e "\'&#248;>">]><a k="&e;"><!--&e;--><![CDATA[&e;]]>' + b"&e;" * 1_000_000 + b"</a>"
    )
    assert texts(store, "/a | //@k | //comment()") == ["&e;" + "'ø>" * 1_000_000, "'ø>", "&e;"]
