"""Write an auction document with XMark's element structure and entity counts.

    python -m bench.auction FACTOR > auction.xml      (factor 1 is about 128 MB)

Seeded, so one factor always gives the same bytes. It is not XMark's own generator:
the text differs, so counts are comparable between engines but not with published tables.
"""

import itertools
import random
import sys
from collections.abc import Callable, Iterable
from typing import TextIO

REGIONS = {"africa": 550, "asia": 2000, "australia": 2200, "europe": 6000, "namerica": 10000, "samerica": 1000}
COUNTRIES = ["United States"] * 15 + ["Germany", "Japan", "Côte d'Ivoire", "Brazil", "India"]


class Auction:
    def __init__(self, factor: float) -> None:
        self.rng = rng = random.Random(1)
        self.regions = {name: max(1, int(n * factor)) for name, n in REGIONS.items()}
        self.items = sum(self.regions.values())
        self.people, self.open, self.closed, self.categories = (
            max(1, int(n * factor)) for n in (25500, 12000, 9750, 1000)
        )
        vocabulary = ["".join(rng.choices("etaoinshrdlucmfwypvbg", k=rng.randint(3, 10))) for _ in range(17000)]
        vocabulary[400] = "gold"
        weights = list(itertools.accumulate(1 / (rank + 20) for rank in range(len(vocabulary))))
        self.pool = rng.choices(vocabulary, cum_weights=weights, k=1_000_000)

    def words(self, low: int, high: int) -> str:
        start = self.rng.randrange(len(self.pool) - high)
        return " ".join(self.pool[start : start + self.rng.randint(low, high)])

    def maybe(self, markup: str) -> str:
        return markup if self.rng.random() < 0.5 else ""

    def date(self) -> str:
        return f"{self.rng.randint(1, 12):02}/{self.rng.randint(1, 28):02}/{self.rng.randint(1998, 2001)}"

    def money(self, mean: float) -> str:
        return f"{self.rng.expovariate(1 / mean):.2f}"

    def ref(self, tag: str, kind: str, count: int) -> str:
        return f'<{tag} {kind}="{kind}{self.rng.randrange(count)}"/>\n'

    def inline(self, tags: tuple[str, ...] = ("bold", "keyword", "emph")) -> str:
        tag = self.rng.choice(tags)
        rest = tuple(t for t in tags if t != tag)
        inner = self.inline(rest) if rest and self.rng.random() < 0.12 else ""
        return f"<{tag}> {self.words(1, 10)} {inner}</{tag}>"

    def text(self) -> str:
        body = "".join(f" {self.inline()} {self.words(1, 52)}" for _ in range(self.rng.choice((0, 0, 1, 2, 3, 5))))
        return f"<text>\n{self.words(5, 60)}{body}\n</text>\n"

    def parlist(self, depth: int = 0) -> str:
        entries = (
            self.parlist(1) if depth == 0 and self.rng.random() < 0.3 else self.text()
            for _ in range(self.rng.randint(2, 4))
        )
        return "<parlist>\n" + "".join(f"<listitem>\n{e}</listitem>\n" for e in entries) + "</parlist>\n"

    def description(self) -> str:
        return f"<description>\n{self.parlist() if self.rng.random() < 0.29 else self.text()}</description>\n"

    def annotation(self) -> str:
        happiness = leaf("happiness", self.rng.randint(1, 10))
        return (
            f"<annotation>\n{self.ref('author', 'person', self.people)}{self.description()}{happiness}</annotation>\n"
        )

    def item(self, n: int) -> str:
        mails = "".join(
            f"<mail>\n{leaf('from', self.words(3, 4))}{leaf('to', self.words(3, 4))}"
            f"{leaf('date', self.date())}{self.text()}</mail>\n"
            for _ in range(self.rng.choice((0, 0, 1, 1, 3)))
        )
        featured = ' featured="yes"' if self.rng.random() < 0.1 else ""
        return (
            f'<item id="item{n}"{featured}>\n{leaf("location", self.rng.choice(COUNTRIES))}'
            f"{leaf('quantity', self.rng.choice((1, 1, 1, 2)))}{leaf('name', self.words(1, 4))}"
            f"{leaf('payment', self.rng.choice(('Creditcard', 'Cash', 'Money order, Cash')))}{self.description()}"
            f"{leaf('shipping', 'Will ship internationally')}"
            + "".join(self.ref("incategory", "category", self.categories) for _ in range(self.rng.randint(1, 7)))
            + f"<mailbox>\n{mails}</mailbox>\n</item>\n"
        )

    def person(self, n: int) -> str:
        rng = self.rng
        address = (
            f"<address>\n{leaf('street', self.words(2, 3))}{leaf('city', self.words(1, 1))}"
            f"{leaf('country', rng.choice(COUNTRIES))}{self.maybe(leaf('province', self.words(1, 1)))}"
            f"{leaf('zipcode', rng.randint(3, 40))}</address>\n"
        )
        profile = (
            f'<profile income="{self.money(45000)}">\n'
            + "".join(self.ref("interest", "category", self.categories) for _ in range(rng.randint(0, 6)))
            + f"{self.maybe(leaf('education', 'College'))}{self.maybe(leaf('gender', rng.choice(('male', 'female'))))}"
            f"{leaf('business', rng.choice(('Yes', 'No')))}{self.maybe(leaf('age', rng.randint(18, 70)))}</profile>\n"
        )
        watches = "".join(self.ref("watch", "open_auction", self.open) for _ in range(rng.randint(0, 8)))
        optional = (
            leaf("phone", f"+{rng.randrange(10**11)}"),
            address,
            leaf("homepage", f"http://example.org/~{n}"),
            leaf("creditcard", " ".join(str(rng.randint(1000, 9999)) for _ in range(4))),
            profile,
            f"<watches>\n{watches}</watches>\n",
        )
        return (
            f'<person id="person{n}">\n{leaf("name", self.words(2, 2).title())}'
            f"{leaf('emailaddress', f'mailto:p{n}@example.org')}{''.join(map(self.maybe, optional))}</person>\n"
        )

    def open_auction(self, n: int) -> str:
        bidders = "".join(
            f"<bidder>\n{leaf('date', self.date())}{leaf('time', f'{self.rng.randrange(24):02}:30:00')}"
            f"{self.ref('personref', 'person', self.people)}"
            f"{leaf('increase', f'{self.rng.randint(1, 30) * 1.5:.2f}')}</bidder>\n"
            for _ in range(int(self.rng.expovariate(1 / 5.5)))
        )
        return (
            f'<open_auction id="open_auction{n}">\n{leaf("initial", self.money(100))}'
            f"{self.maybe(leaf('reserve', self.money(250)))}{bidders}{leaf('current', self.money(180))}"
            f"{self.maybe(leaf('privacy', self.rng.choice(('Yes', 'No'))))}{self.ref('itemref', 'item', self.items)}"
            f"{self.ref('seller', 'person', self.people)}{self.annotation()}"
            f"{leaf('quantity', 1)}{leaf('type', 'Regular')}"
            f"<interval>\n{leaf('start', self.date())}{leaf('end', self.date())}</interval>\n</open_auction>\n"
        )

    def closed_auction(self, _: int) -> str:
        return (
            f"<closed_auction>\n{self.ref('seller', 'person', self.people)}{self.ref('buyer', 'person', self.people)}"
            f"{self.ref('itemref', 'item', self.items)}{leaf('price', self.money(120))}{leaf('date', self.date())}"
            f"{leaf('quantity', 1)}{leaf('type', 'Featured')}{self.annotation()}</closed_auction>\n"
        )

    def category(self, n: int) -> str:
        return f'<category id="category{n}">\n{leaf("name", self.words(1, 4))}{self.description()}</category>\n'

    def edge(self, _: int) -> str:
        start, end = (self.rng.randrange(self.categories) for _ in range(2))
        return f'<edge from="category{start}" to="category{end}"/>\n'


def leaf(tag: str, value: object) -> str:
    return f"<{tag}>{value}</{tag}>\n"


def write_site(factor: float, file: TextIO) -> None:
    site, write = Auction(factor), file.write

    def section(tag: str, make: Callable[[int], str], numbers: Iterable[int]) -> None:
        write(f"<{tag}>\n")
        file.writelines(map(make, numbers))
        write(f"</{tag}>\n")

    write('<?xml version="1.0" encoding="UTF-8"?>\n<site>\n<regions>\n')
    item_numbers = itertools.count()
    for region, count in site.regions.items():
        section(region, site.item, itertools.islice(item_numbers, count))
    write("</regions>\n")
    section("categories", site.category, range(site.categories))
    section("catgraph", site.edge, range(site.categories))
    section("people", site.person, range(site.people))
    section("open_auctions", site.open_auction, range(site.open))
    section("closed_auctions", site.closed_auction, range(site.closed))
    write("</site>\n")


if __name__ == "__main__":
    with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="") as output:
        write_site(float(sys.argv[1]), output)
