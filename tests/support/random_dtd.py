"""Seeded random DTDs, with documents that are valid under them and queries that mostly follow them."""

from typing import NamedTuple

NAMES = list("abcdefg")
"""The elements. The first is the root."""
_MAX_OPTIONAL_DEPTH = 4
"""From this depth on, an element holds only what it must."""


class Group(NamedTuple):
    """A content model such as `(a, b?)` or `(a | b*)`."""

    separator: str
    members: list[tuple[str, str]]
    """Each a name, and its occurrence indicator or ''."""

    def __str__(self):
        return "(" + self.separator.join(name + occurrence for name, occurrence in self.members) + ")"


class RandomDtd:
    """A DTD in which an element requires only elements that come later in NAMES, so that every document can end."""

    def __init__(self, rng):
        self.rng = rng
        self.attribute_defaults = {name: rng.choice(["#REQUIRED", "#IMPLIED", None]) for name in NAMES}
        """How each element declares the attribute k, if it does."""
        self.models = {name: self._model(NAMES[index + 1 :]) for index, name in enumerate(NAMES)}

    def _model(self, later_names):
        """Return a Group, or the text of a model that names no element."""
        rng = self.rng
        is_root = len(later_names) == len(NAMES) - 1
        if not later_names or (not is_root and rng.random() < 0.2):
            return rng.choice(["EMPTY", "(#PCDATA)", "(#PCDATA)", "ANY" if rng.random() < 0.3 else "EMPTY"])
        names = rng.sample(later_names, min(len(later_names), rng.randint(1, 3)))
        members = [(name, rng.choice(["", "", "?", "*", "+"])) for name in names]
        if rng.random() < 0.15:  # An optional member may be any element but the root, which makes cycles.
            members.append((rng.choice([name for name in NAMES[1:] if name not in names]), "?"))
        return Group(rng.choice(",,|"), members)

    def text(self):
        elements = [f"<!ELEMENT {name} {model}>" for name, model in self.models.items()]
        attributes = [
            f"<!ATTLIST {name} k CDATA {default}>" for name, default in self.attribute_defaults.items() if default
        ]
        return "".join(elements + attributes)

    def element(self, name, depth=0):
        """Return the markup of a random valid element."""
        content = self._content(self.models[name], depth)
        default = self.attribute_defaults[name]
        has_attribute = default == "#REQUIRED" or (default == "#IMPLIED" and self.rng.random() < 0.5)
        attribute = " k='1'" if has_attribute else ""
        return f"<{name}{attribute}>{content}</{name}>"

    def _content(self, model, depth):
        rng = self.rng
        has_room = depth < _MAX_OPTIONAL_DEPTH
        if model == "ANY" and has_room:
            return self.element(rng.choice(NAMES), depth + 2)
        if isinstance(model, str):
            return "x" if model == "(#PCDATA)" else ""
        if has_room:
            counts = {"": (1, 1), "?": (0, 1), "*": (0, 2), "+": (1, 2)}
        else:
            counts = {"": (1, 1), "?": (0, 0), "*": (0, 0), "+": (1, 1)}
        members = model.members if model.separator == "," else [rng.choice(model.members)]
        content = ""
        for name, occurrence in members:
            for _ in range(rng.randint(*counts[occurrence])):
                content += self.element(name, depth + 1)
        return content

    def query(self):
        """Return a path from the root, most of whose steps the DTD allows."""
        rng = self.rng
        name = NAMES[0]
        xpath = "/" + name
        for _ in range(rng.randint(1, 4)):
            model = self.models[name]
            if isinstance(model, str) or rng.random() < 0.25:
                separator = rng.choice(["//", "~>", "~>", "/samepath::", "/ancestor::", "/"])
                name = rng.choice(NAMES)
            else:
                separator = "/"
                name, _ = rng.choice(model.members)
            xpath += separator + name
            if rng.random() < 0.35:
                xpath += f"[{self._predicate()}]"
        return xpath

    def _predicate(self):
        name, other = self.rng.choices(NAMES, k=2)
        without_names = ["1", "last()", "@k", "text()", "*"]
        paths = [name, f".//{name}", f"//{name}", f"ancestor::{name}", f"parent::{name}", f".~>{name}"]
        compounds = [f"{name}/{other}", f"not({name})", f"{name} or {other}", f"{name} and @k"]
        return self.rng.choice(without_names + paths + compounds)
