"""Seeded random documents and expressions."""

import os

NAMES = ["a", "b", "c"]
WORDS = ["1", "2", "3", " 2 ", "x", "xy", "y", "-1.5", "0", "é", "long " * 25, "&lt;&amp;"]
ROUNDS = int(os.environ.get("XMLREL_TEST_ROUNDS", "1"))
"""Set it higher for a longer search."""


def seeds(count):
    return range(count * ROUNDS)


def document(rng, size=40, namespaces=False, regular=False):
    """Recursive names and mixed content or, if `regular`, leaves with short text, as in a file of records."""
    budget = [size]

    def attributes():
        names = rng.sample(["id", "k", *(["p:k"] if namespaces else [])], rng.choice([0, 0, 1, 2]))
        written = "".join(f' {name}="{rng.choice(WORDS[:10] if regular else [*WORDS, ""])}"' for name in names)
        if namespaces and rng.random() < 0.15:
            written += rng.choice([' xmlns:q="urn:q"', ' xmlns:q="urn:p"', ' xmlns="urn:p"', ' xmlns=""'])
        return written + (f' xml:lang="{rng.choice(["en", "EN-us", "de"])}"' if rng.random() < 0.05 else "")

    def element(depth, name):
        budget[0] -= 1
        start = name + attributes()
        if regular and (depth == 3 or name == "c"):
            return f"<{start}>{rng.choice([*WORDS[:10], ''])}</{name}>"
        content = ""
        while budget[0] > 0 and depth < 6 and rng.random() < (0.9 if depth == 0 else 0.65):
            kind = rng.random()
            if kind < 0.65 or regular:
                prefix = "p:" if namespaces and rng.random() < 0.2 else ""
                content += element(depth + 1, prefix + rng.choice(NAMES))
            else:
                content += rng.choice(WORDS) if kind < 0.92 else rng.choice(["<!--1-->", "<?t 2?>", "<?u?>"])
        if not regular and rng.random() < 0.5:
            content += rng.choice(WORDS)
        return f"<{start}>{content}</{name}>"

    root = element(0, rng.choice("ab"))
    if namespaces:
        root = root[:2] + ' xmlns:p="urn:p"' + root[2:]
    # Never an epilog alone: lxml then leaves the root element out of what precedes it.
    return rng.choice([root, root, f"<!--top-->{root}<?t end?>"]).encode()


class Expressions:
    """With `like_lxml`, it leaves out what lxml lacks or gets wrong, so that lxml can be the judge."""

    def __init__(self, rng, namespaces=False, like_lxml=True):
        self.rng, self.namespaces, self.like_lxml = rng, namespaces, like_lxml

    def top(self):
        kind = self.rng.random()
        if kind < 0.75:
            return self.nodes(2, absolute=True)
        return self.rng.choice([self.number, self.string, self.boolean])(2, absolute=True)

    def nodes(self, depth, absolute=False):
        kind = self.rng.random()
        if depth and kind < 0.08:
            return f"{self.nodes(depth - 1, absolute)} | {self.nodes(depth - 1, absolute)}"
        if depth and kind < 0.18:
            rest = "/" + self.step(depth - 1, after_attribute=True)[0] if self.rng.random() < 0.4 else ""
            return f"({self.nodes(depth - 1, absolute)})[{self.predicate(depth - 1, True)}]{rest}"
        return self.path(depth, absolute)

    def path(self, depth, absolute=False):
        is_absolute = absolute or self.rng.random() < 0.12
        text = self.rng.choice(["/", "//", "//", "//"]) if is_absolute else self.rng.choice(["", "", "", ".//"])
        after_attribute = not is_absolute and self.in_attribute
        for index in range(self.rng.choice([1, 1, 2, 2, 3] if absolute else [1, 1, 1, 2])):
            step, after_attribute = self.step(depth, after_attribute)
            text += (self.rng.choice(["/", "/", "/", "//"]) if index else "") + step
        return text

    in_attribute = False

    def step(self, depth, after_attribute):
        rng = self.rng
        if rng.random() < 0.06:
            return "..", False
        axes = ["child"] * 10 + ["attribute"] * 3 + ["descendant", "descendant-or-self", "self", "parent", "ancestor"]
        axes += ["ancestor-or-self", "following-sibling", "preceding-sibling", "preceding"]
        axes += [] if self.like_lxml and after_attribute else ["following"]
        axes += [] if self.like_lxml else ["related", "related", "samepath", "namespace"]
        axis = rng.choice(axes)
        if axis == "attribute":
            test = rng.choice(["id", "k", "*", *(["p:k"] if self.namespaces else [])])
        elif axis == "namespace":
            test = rng.choice(["*", "p", "xml"])
        else:
            test = rng.choice([*NAMES * 3, "*", "*", "*", "node()", "node()", "text()", "text()", "comment()"])
            test = rng.choice(["p:a", "p:*"]) if self.namespaces and rng.random() < 0.2 else test
            test = "processing-instruction('t')" if rng.random() < 0.02 else test
        is_attribute = axis == "attribute" or (after_attribute and "self" in axis)
        count = rng.choice([0, 0, 1, 1, 2]) if depth else 0
        predicates = "".join(f"[{self.predicate(depth - 1, is_attribute)}]" for _ in range(count))
        return {"child": "", "attribute": "@"}.get(axis, axis + "::") + test + predicates, is_attribute

    def predicate(self, depth, in_attribute):
        rng, outer = self.rng, self.in_attribute
        self.in_attribute = in_attribute
        try:
            if rng.random() < 0.25:
                place = rng.choice(["1", "1", "2", "3", "last()", "last() - 1", "1.5", "0", "count(*)"])
                forms = [place, place, f"position() {self.operator()} {place}", "position() mod 2 = 0"]
                return rng.choice([*forms, "position() > 1 and position() < 4"])
            return self.boolean(depth)
        finally:
            self.in_attribute = outer

    def operator(self):
        return self.rng.choice(["=", "=", "=", "!=", "<", "<=", ">", ">="])

    def boolean(self, depth, absolute=False):
        def of(kind):
            return kind(max(depth - 1, 0), absolute)

        def nodes():
            return "." if not absolute and self.rng.random() < 0.2 else f"({self.nodes(depth, absolute)})"

        forms = [
            *[lambda: f"{nodes()} {self.operator()} {self.constant()}"] * 3,
            lambda: f"{self.constant()} {self.operator()} {nodes()}",
            lambda: f"{nodes()} {self.operator()} {nodes()}",
            lambda: f"count({nodes()}) {self.operator()} {self.rng.randint(0, 3)}",
            *[lambda: f"boolean({nodes()})" if absolute else nodes()] * 4,
            lambda: f"not({nodes()})",
        ]
        if not absolute:
            forms += [lambda: self.rng.choice(["name() = 'a'", "lang('en')", "@k = 'x' or @k = '1'", "text() = 'x'"])]
        if depth:
            forms += [
                *[lambda: f"({of(self.boolean)} {self.rng.choice(['and', 'or'])} {of(self.boolean)})"] * 2,
                lambda: f"not({of(self.boolean)})",
                lambda: f"{of(self.number)} {self.operator()} {of(self.number)}",
                lambda: (
                    f"{nodes()} {self.operator()} ({of(self.rng.choice([self.number, self.string, self.boolean]))})"
                ),
                lambda: f"{self.rng.choice(['contains', 'starts-with'])}({of(self.string)}, {of(self.string)})",
            ]
        return self.rng.choice(forms)()

    def constant(self):
        return self.rng.choice(["'x'", "'1'", "'2'", "''", "'xy'", "1", "2", "-1.5", "0", f"'{'long ' * 25}'"])

    def number(self, depth, absolute=False):
        forms = [
            lambda: self.rng.choice(["0", "1", "2", "2.5"]),
            lambda: f"{self.rng.choice(['count', 'count', 'sum', 'number'])}({self.nodes(depth, absolute)})",
            lambda: f"string-length({self.string(0, absolute)})",
        ]
        if depth:
            left, right = (lambda: self.number(depth - 1, absolute),) * 2
            forms += [
                lambda: f"({left()} {self.rng.choice(['+', '-', '*', 'div', 'mod'])} {right()})",
                lambda: f"{self.rng.choice(['floor', 'ceiling', 'round', '-'])}({left()})",
            ]
        return self.rng.choice(forms)()

    def string(self, depth, absolute=False):
        readers = ["string", "string", "name", "local-name", "namespace-uri", "normalize-space"]
        forms = [
            lambda: self.rng.choice(["'x'", "''", "'2'"]),
            *[lambda: f"{self.rng.choice(readers)}({self.nodes(depth, absolute)})"] * 2,
        ]
        if depth:

            def text():
                return self.string(depth - 1, absolute)

            forms += [
                lambda: f"{self.rng.choice(['concat', 'substring-before', 'substring-after'])}({text()}, {text()})",
                lambda: f"substring({text()}, {self.number(0, absolute)}, {self.number(0, absolute)})",
                lambda: f"translate({text()}, 'x1', 'X')",
            ]
        return self.rng.choice(forms)()
