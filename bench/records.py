"""Seeded documents shaped like the dumps that people bring.

A map is nearly all attributes, a bibliography is short leaf elements, and an edition of prose has nested inline markup
and thousands of label paths.
"""

import random
from collections.abc import Iterator

_random = random.Random(1)
between, pick, chance = _random.randint, _random.choice, _random.random
WORDS = ["".join(pick("etaoinshrdlucmfw") for _ in range(between(2, 10))) for _ in range(20_000)]


def words(count: int) -> str:
    return " ".join(WORDS[int(_random.paretovariate(0.6)) % len(WORDS)] for _ in range(count))


def map_(nodes: int) -> Iterator[str]:
    _random.seed(2)
    yield '<osm version="0.6">\n'
    for n in range(nodes):
        day = f"20{between(10, 24)}-0{between(1, 9)}-1{between(0, 9)}"
        time = f"{day}T1{between(0, 9)}:{between(10, 59)}:{between(10, 59)}Z"
        yield f' <node id="{10**9 + n * 7}" version="{between(1, 9)}" timestamp="{time}" uid="{between(1, 99_999)}"'
        yield f' user="{words(1)}" changeset="{between(1, 10**8)}" lat="{48 + chance():.7f}" lon="{11 + chance():.7f}"'
        keys = _random.sample(["name", "amenity", "highway", "source"], between(1, 4)) if chance() < 0.15 else []
        tags = "".join(f'  <tag k="{key}" v="{words(1)}"/>\n' for key in keys)
        yield f">\n{tags} </node>\n" if tags else "/>\n"
    for n in range(nodes // 7):
        yield f' <way id="{n}" version="1" user="{words(1)}">\n'
        yield from (f'  <nd ref="{10**9 + _random.randrange(nodes) * 7}"/>\n' for _ in range(between(2, 14)))
        yield f'  <tag k="highway" v="{pick(["residential", "primary", "path"])}"/>\n'
        yield f'  <tag k="name" v="{words(2)}"/>\n </way>\n'
    yield "</osm>\n"


def papers(count: int) -> Iterator[str]:
    _random.seed(2)
    yield "<dblp>\n"
    for n in range(count):
        kind, word = pick(["article", "inproceedings"]), WORDS[n % len(WORDS)]
        yield f'<{kind} mdate="20{between(10, 24)}-01-11" key="journals/{words(1)}/{word}{n}">\n'
        for _ in range(between(1, 5)):
            yield f"<author>{WORDS[between(0, 2999)].title()} {WORDS[between(0, 2999)].title()}</author>\n"
        markup = f" <i>{words(2)}</i>" if chance() < 0.01 else ""
        yield f"<title>{words(between(6, 20))}{markup}.</title>\n<pages>{n % 900}-{n % 900 + 12}</pages>\n"
        yield f"<year>{between(1980, 2025)}</year>\n<volume>{n % 50}</volume>\n<journal>{words(3)}</journal>\n"
        yield f"<ee>https://example.org/10.1000/{n}.{between(1, 10**7)}</ee>\n"
        yield f"<url>db/journals/{words(1)}/{n}.html#{word}</url>\n</{kind}>\n"
    yield "</dblp>\n"


def prose(paragraphs: int) -> Iterator[str]:
    _random.seed(2)
    people = max(paragraphs // 10, 1)

    def inline(depth: int) -> str:
        text = words(between(1, 9))
        for _ in range(pick([0, 1, 2, 3]) if depth == 0 else pick([0, 1]) if depth < 3 else 0):
            name = pick(["lb", "hi", "persName", "placeName", "note", "q", "add", "del", "foreign"])
            attribute = f'ref="P{_random.randrange(people)}"' if name == "persName" else f'rend="r{between(0, 4)}"'
            text += "<lb/>" if name == "lb" else f" <{name} {attribute}>{inline(depth + 1)}</{name}> "
            text += words(between(1, 9))
        return text

    def division(depth: int, size: int) -> str:
        if depth < 3 and chance() < 0.6:
            body = division(depth + 1, size // 2) + division(depth + 1, size // 2)
        else:
            body = "".join(f"<p>{inline(0)}</p>\n" for _ in range(size))
        return f"<div><head>{words(3)}</head>\n{body}</div>\n"

    yield '<TEI xmlns="http://www.tei-c.org/ns/1.0"><teiHeader>\n'
    yield from (f'<person xml:id="P{n}"><name>{words(2)}</name></person>\n' for n in range(people))
    yield "</teiHeader><text><body>\n"
    yield from (division(1, 20) for _ in range(paragraphs // 20))
    yield "</body></text></TEI>\n"
