"""A shop whose records, paths and texts are past the package's real batch sizes and thresholds."""

from typing import NamedTuple

ITEMS = 101_000
WOODS = ["oak", "ash", "elm", "yew", "beech", "larch", "birch", "maple", "pine", "teak"]
RARE_NAMES = 1_000
"""How many element names occur only once, each on a path of its own."""
LEDGER = "entry carried forward " * 450_000 + "zymurgy"
"""One text of about ten million characters."""


class Item(NamedTuple):
    id: int
    name: str
    wood: str
    price: int
    tag: str

    @property
    def xml(self):
        children = f"<name>{self.name}</name><wood>{self.wood}</wood><price>{self.price}</price>"
        return f'<item id="{self.id}">{children}<tag k="{self.tag}" v="{self.id % 7}"/></item>'


def item(number):
    name = f"Table n{number} {'handcraftedandbeeswaxed' * 4}"
    return Item(number, name, WOODS[number % 10], number * 7 % 1000, ["legs", "drawers"][number % 2])


def items():
    return [item(number) for number in range(ITEMS)]


def shop(records):
    stock = "".join(each.xml for each in records)
    rare = "".join(f"<rare{number}>{number}</rare{number}>" for number in range(RARE_NAMES))
    return f"<shop><stock>{stock}</stock><attic>{rare}</attic><ledger>{LEDGER}</ledger></shop>"


CHANGED = [item(number)._replace(price=5000) for number in range(0, 12_000, 2)]
UNCHANGED = [item(number) for number in range(20_000, 20_500)]
ADDED = [item(number) for number in range(ITEMS, ITEMS + 1_500)]
SOLD = range(30_000, 31_200)


def update():
    """A file to merge into the shop, with `--records //item --key @id --deleted //sold`."""
    stock = "".join(each.xml for each in CHANGED + UNCHANGED + ADDED)
    return f"<shop><stock>{stock}</stock>{''.join(f'<sold>{number}</sold>' for number in SOLD)}</shop>"
