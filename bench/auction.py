"""Write an auction document with XMark's element structure and entity counts.

    python -m bench.auction FACTOR > auction.xml      (factor 1 is about 128 MB)

It is seeded, so one factor always gives the same bytes, as long as the order of the random draws does not change. It is
not XMark's own generator: the text differs, so counts are comparable between engines but not with published tables.
"""

import itertools
import random
import sys
from collections.abc import Callable, Iterable
from typing import TextIO

# How many there are of each at factor 1.
_ITEMS = {"africa": 550, "asia": 2000, "australia": 2200, "europe": 6000, "namerica": 10000, "samerica": 1000}
_PEOPLE = 25500
_OPEN_AUCTIONS = 12000
_CLOSED_AUCTIONS = 9750
_CATEGORIES = 1000

_COUNTRIES = ["United States"] * 15 + ["Germany", "Japan", "Côte d'Ivoire", "Brazil", "India"]
_VOCABULARY_WORDS = 17000
_RANK_OF_GOLD = 400
"""The place in the vocabulary of the one real word, which queries search for."""
_CORPUS_WORDS = 1_000_000


def _leaf(tag: str, value: object) -> str:
    return f"<{tag}>{value}</{tag}>\n"


def _element(tag: str, *children: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>\n{''.join(children)}</{tag}>\n"


class _Site:
    """Makes the markup of the parts of one auction site. A method that takes a number makes the record with that id."""

    def __init__(self, factor: float) -> None:
        def scaled(count: int) -> int:
            return max(1, int(count * factor))

        self.items_by_region = {region: scaled(count) for region, count in _ITEMS.items()}
        self.items = sum(self.items_by_region.values())
        self.people = scaled(_PEOPLE)
        self.open_auctions = scaled(_OPEN_AUCTIONS)
        self.closed_auctions = scaled(_CLOSED_AUCTIONS)
        self.categories = scaled(_CATEGORIES)
        self._rng = random.Random(1)
        self._corpus = self._make_corpus()

    # Records

    def item(self, number: int) -> str:
        rng = self._rng
        mails = [self._mail() for _ in range(rng.choice((0, 0, 1, 1, 3)))]
        featured = ' featured="yes"' if self._happens(0.1) else ""
        return _element(
            "item",
            _leaf("location", rng.choice(_COUNTRIES)),
            _leaf("quantity", rng.choice((1, 1, 1, 2))),
            _leaf("name", self._words(1, 4)),
            _leaf("payment", rng.choice(("Creditcard", "Cash", "Money order, Cash"))),
            self._description(),
            _leaf("shipping", "Will ship internationally"),
            *(self._reference("incategory", "category", self.categories) for _ in range(rng.randint(1, 7))),
            _element("mailbox", *mails),
            attributes=f' id="item{number}"{featured}',
        )

    def category(self, number: int) -> str:
        name = _leaf("name", self._words(1, 4))
        return _element("category", name, self._description(), attributes=f' id="category{number}"')

    def edge(self, _number: int) -> str:
        start = self._rng.randrange(self.categories)
        end = self._rng.randrange(self.categories)
        return f'<edge from="category{start}" to="category{end}"/>\n'

    def person(self, number: int) -> str:
        rng = self._rng
        address = self._address()
        profile = self._profile()
        watches = [self._reference("watch", "open_auction", self.open_auctions) for _ in range(rng.randint(0, 8))]
        optional_children = [
            _leaf("phone", f"+{rng.randrange(10**11)}"),
            address,
            _leaf("homepage", f"http://example.org/~{number}"),
            _leaf("creditcard", " ".join(str(rng.randint(1000, 9999)) for _ in range(4))),
            profile,
            _element("watches", *watches),
        ]
        return _element(
            "person",
            _leaf("name", self._words(2, 2).title()),
            _leaf("emailaddress", f"mailto:p{number}@example.org"),
            *map(self._maybe, optional_children),
            attributes=f' id="person{number}"',
        )

    def open_auction(self, number: int) -> str:
        bidders = [self._bidder() for _ in range(int(self._rng.expovariate(1 / 5.5)))]
        return _element(
            "open_auction",
            _leaf("initial", self._money(mean=100)),
            self._maybe(_leaf("reserve", self._money(mean=250))),
            *bidders,
            _leaf("current", self._money(mean=180)),
            self._maybe(_leaf("privacy", self._rng.choice(("Yes", "No")))),
            self._reference("itemref", "item", self.items),
            self._reference("seller", "person", self.people),
            self._annotation(),
            _leaf("quantity", 1),
            _leaf("type", "Regular"),
            _element("interval", _leaf("start", self._date()), _leaf("end", self._date())),
            attributes=f' id="open_auction{number}"',
        )

    def closed_auction(self, _number: int) -> str:
        return _element(
            "closed_auction",
            self._reference("seller", "person", self.people),
            self._reference("buyer", "person", self.people),
            self._reference("itemref", "item", self.items),
            _leaf("price", self._money(mean=120)),
            _leaf("date", self._date()),
            _leaf("quantity", 1),
            _leaf("type", "Featured"),
            self._annotation(),
        )

    # Parts of records

    def _mail(self) -> str:
        return _element(
            "mail",
            _leaf("from", self._words(3, 4)),
            _leaf("to", self._words(3, 4)),
            _leaf("date", self._date()),
            self._text(),
        )

    def _address(self) -> str:
        return _element(
            "address",
            _leaf("street", self._words(2, 3)),
            _leaf("city", self._words(1, 1)),
            _leaf("country", self._rng.choice(_COUNTRIES)),
            self._maybe(_leaf("province", self._words(1, 1))),
            _leaf("zipcode", self._rng.randint(3, 40)),
        )

    def _profile(self) -> str:
        rng = self._rng
        income = self._money(mean=45000)
        return _element(
            "profile",
            *(self._reference("interest", "category", self.categories) for _ in range(rng.randint(0, 6))),
            self._maybe(_leaf("education", "College")),
            self._maybe(_leaf("gender", rng.choice(("male", "female")))),
            _leaf("business", rng.choice(("Yes", "No"))),
            self._maybe(_leaf("age", rng.randint(18, 70))),
            attributes=f' income="{income}"',
        )

    def _bidder(self) -> str:
        return _element(
            "bidder",
            _leaf("date", self._date()),
            _leaf("time", f"{self._rng.randrange(24):02}:30:00"),
            self._reference("personref", "person", self.people),
            _leaf("increase", f"{self._rng.randint(1, 30) * 1.5:.2f}"),
        )

    def _annotation(self) -> str:
        happiness = _leaf("happiness", self._rng.randint(1, 10))
        author = self._reference("author", "person", self.people)
        return _element("annotation", author, self._description(), happiness)

    def _description(self) -> str:
        return _element("description", self._parlist(may_nest=True) if self._happens(0.29) else self._text())

    def _parlist(self, *, may_nest: bool) -> str:
        list_items = []
        for _ in range(self._rng.randint(2, 4)):
            content = self._parlist(may_nest=False) if may_nest and self._happens(0.3) else self._text()
            list_items.append(_element("listitem", content))
        return _element("parlist", *list_items)

    def _text(self) -> str:
        inline_count = self._rng.choice((0, 0, 1, 2, 3, 5))
        rest = "".join(f" {self._inline()} {self._words(1, 52)}" for _ in range(inline_count))
        return f"<text>\n{self._words(5, 60)}{rest}\n</text>\n"

    def _inline(self, tags: tuple[str, ...] = ("bold", "keyword", "emph")) -> str:
        """Return an inline element with one of these tags, which may hold one with another."""
        tag = self._rng.choice(tags)
        other_tags = tuple(other for other in tags if other != tag)
        nested = self._inline(other_tags) if other_tags and self._happens(0.12) else ""
        return f"<{tag}> {self._words(1, 10)} {nested}</{tag}>"

    # Values

    def _make_corpus(self) -> list[str]:
        """Return a long run of made-up words with Zipf's distribution, of which every text is a slice."""
        rng = self._rng
        letters = "etaoinshrdlucmfwypvbg"
        vocabulary = ["".join(rng.choices(letters, k=rng.randint(3, 10))) for _ in range(_VOCABULARY_WORDS)]
        vocabulary[_RANK_OF_GOLD] = "gold"
        weights = list(itertools.accumulate(1 / (rank + 20) for rank in range(len(vocabulary))))
        return rng.choices(vocabulary, cum_weights=weights, k=_CORPUS_WORDS)

    def _words(self, fewest: int, most: int) -> str:
        start = self._rng.randrange(len(self._corpus) - most)
        count = self._rng.randint(fewest, most)
        return " ".join(self._corpus[start : start + count])

    def _happens(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _maybe(self, markup: str) -> str:
        return markup if self._happens(0.5) else ""

    def _date(self) -> str:
        return f"{self._rng.randint(1, 12):02}/{self._rng.randint(1, 28):02}/{self._rng.randint(1998, 2001)}"

    def _money(self, *, mean: float) -> str:
        return f"{self._rng.expovariate(1 / mean):.2f}"

    def _reference(self, tag: str, kind: str, count: int) -> str:
        """Return an empty element that refers to one of the `count` records of a kind."""
        return f'<{tag} {kind}="{kind}{self._rng.randrange(count)}"/>\n'


def write_site(factor: float, file: TextIO) -> None:
    """Write the whole document to a file."""
    site = _Site(factor)

    def write_section(tag: str, make_record: Callable[[int], str], numbers: Iterable[int]) -> None:
        file.write(f"<{tag}>\n")
        file.writelines(map(make_record, numbers))
        file.write(f"</{tag}>\n")

    file.write('<?xml version="1.0" encoding="UTF-8"?>\n<site>\n<regions>\n')
    item_numbers = itertools.count()
    for region, count in site.items_by_region.items():
        write_section(region, site.item, itertools.islice(item_numbers, count))
    file.write("</regions>\n")
    write_section("categories", site.category, range(site.categories))
    write_section("catgraph", site.edge, range(site.categories))
    write_section("people", site.person, range(site.people))
    write_section("open_auctions", site.open_auction, range(site.open_auctions))
    write_section("closed_auctions", site.closed_auction, range(site.closed_auctions))
    file.write("</site>\n")


if __name__ == "__main__":
    with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="") as output:
        write_site(float(sys.argv[1]), output)
