"""A random edit of a split document gives the export that it does of the whole, or is refused."""

import random
from collections import Counter

import pytest
from support.editing import whole_and_split
from support.generators import ROUNDS
from support.oracle import exported

import xmlrel

pytestmark = pytest.mark.filterwarnings("ignore::xmlrel.XmlrelWarning")

AXES = ["", "", "", "", "", ".//", ".//", "parent::", "ancestor::", "ancestor-or-self::", "self::", "descendant::"]
AXES += ["following-sibling::", "preceding-sibling::", "following::", "preceding::", "related::"]


class RandomEdits:
    """Makes random documents, XPaths and edits from a few names, so that most XPaths match something."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def one_of(self, *choices):
        return self.pick(choices)()

    def document(self):
        return f"<!--top--><r k='1'>{self.content(2)}</r>"

    def content(self, depth):
        choices = [
            lambda: f"<i k='{self.number()}'>{self.number()}</i>",
            lambda: f"<i><t>{self.number()}</t><a/></i>",
            lambda: f"<t>{self.number()}</t>",
            lambda: self.pick(["1", " ", "<!--c-->"]),
        ]
        choices += [lambda: f"<g k='{self.number()}'>{self.content(depth - 1)}</g>"] * depth
        return "".join(self.one_of(*choices) for _ in range(self.random.randint(1, 4) + depth))

    def number(self):
        return self.random.randint(1, 3)

    def step(self, depth, axes=AXES):
        step = self.pick(axes) + self.pick(["g", "g", "i", "i", "t", "t", "a", "*", "*", "text()", "node()"])
        return step + "".join(
            f"[{self.predicate(depth - 1)}]" for _ in range(self.pick([0, 0, 1, 1, 2]) if depth else 0)
        )

    def relative(self, depth):
        return self.one_of(
            lambda: self.step(depth),
            lambda: self.step(depth),
            lambda: f"{self.step(depth)}/{self.pick([self.step(0), '@k', '..'])}",
            lambda: self.pick([".", "@k", "../@k", "/r/@k", "current()/@k", "../t", "//t"]),
            lambda: self.pick(["../", "/r/", "collection()//"]) + self.step(depth, [""]),
            lambda: f"({self.step(0)} {self.pick(['|', 'except'])} {self.step(0)}){self.pick(['', '[1]', '/t'])}",
        )

    def value(self, depth):
        form = self.pick(["count({})", "string({})", "name({})", "sum({})", "boolean({})", "string-join({}/name())"])
        return self.pick([form.format(self.relative(depth))] * 6 + ["position()", "last()"])

    def predicate(self, depth):
        return self.one_of(
            lambda: self.relative(depth),
            lambda: f"not({self.relative(depth)})",
            lambda: f"{self.relative(depth)} {self.pick(['=', '!=', '>'])} {self.number()}",
            lambda: f"{self.relative(0)} = {self.relative(0)}",
            lambda: f"{self.value(depth)} = {self.number()}",
            lambda: f"{self.predicate(0)} {self.pick(['and', 'or'])} {self.predicate(0)}",
            lambda: self.pick(["1", "2", "last()", "@k = 1", "@k = 2"]),
        )

    def xpath(self):
        path = self.pick(["//", "//", "//", "/r/"]) + self.step(self.pick([1, 1, 2]), [""])
        return self.one_of(
            lambda: path,
            lambda: path,
            lambda: f"{path}/{self.pick([self.step(1), '@k'])}",
            lambda: f"({path})[{self.predicate(0)}]{self.pick(['', '/i', '/..'])}",
            lambda: f"{path} {self.pick(['|', 'except', 'intersect'])} //{self.step(1, [''])}",
            lambda: f"{path}/({self.relative(1)})",
        )

    def edit(self):
        """The name of a method, its arguments and its options."""
        xpath, markup = self.xpath(), self.pick(["<t>1</t>", "2", "1<g/>2"])
        update = f"<r><g k='{self.number()}'><t>1</t><i k='{self.number()}'>{self.number()}</i></g></r>".encode()
        key = self.pick(["@k", ["@k", "../@k"], f"concat('k', {self.value(0)})", self.relative(0)])
        return self.one_of(
            lambda: ("delete", [xpath], {}),
            lambda: ("rename", [xpath, "t"], {}),
            lambda: (self.pick(["replace", "set"]), [xpath, markup], {}),
            lambda: ("insert", [xpath, markup], {"position": self.pick(["first", "last", "before", "after"])}),
            lambda: ("set", [self.pick([xpath, "//i", "//g"]), self.value(1)], {"attribute": "k", "expr": True}),
            lambda: ("merge", [update], {"records": self.pick([xpath, "//i", "//g", "//i[@k]"]), "key": key}),
        )


def outcome(store, method, arguments, options):
    try:
        getattr(store, method)(*arguments, **options)
    except xmlrel.Error as error:
        return "refused" if "split" in str(error) or "later piece" in str(error) else "failed"
    return "done"


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_random_edits_give_the_same_export_or_are_refused(seed):
    generator = RandomEdits(seed)
    tally = Counter()
    for _ in range(25):
        xml = generator.document()
        with whole_and_split(xml, split_size=generator.pick([1, 1, 40])) as (whole, split):
            history = [xml]
            for _ in range(8):
                edit = generator.edit()
                history.append(edit)
                before = exported(split)
                result = outcome(split, *edit)
                if result != "refused":
                    assert outcome(whole, *edit) == result, history
                assert exported(split) == exported(whole), history
                tally["changed" if exported(split) != before else result] += 1
            assert split.check() == [], history
    assert tally["changed"] > 15 and tally["refused"] > 15
