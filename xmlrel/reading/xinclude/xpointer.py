"""Read an XPointer (XPointer Framework, section 3) as a list of parts. The first to select a node is used."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from xmlrel.model import XML_NAMESPACE

# The exact ranges of a name's characters are slow to compile, so here any character past ASCII passes.
_NAME = r"[^\x00-@\[-^`{-\x7f][^\x00-,/:-@\[-^`{-\x7f]*"
_QNAME = rf"(?:{_NAME}:)?{_NAME}"
_NUMBER = r"[1-9][0-9]{0,17}"
_SCHEME = re.compile(rf"\s*({_QNAME})\(")
_BINDING = re.compile(rf"\s*(?P<prefix>{_NAME})\s*=\s*(?P<uri>\S.*?)\s*", re.DOTALL)
_CHILD_SEQUENCE = re.compile(rf"(?P<id>{_NAME})?(?P<positions>(?:/{_NUMBER})*)")
_ID_CALL = re.compile(rf"""id\((["'])(?P<id>{_NAME})\1\)""")
# An include may add xml:base or xml:lang to an element, which only the whole tree shows.
_ATTRIBUTE_TEST = re.compile(rf"""\[\s*@(?!xml:base|xml:lang)({_QNAME})\s*(?:=\s*("[^"]*"|'[^']*')\s*)?\]""")
_ELEMENT_STEP = re.compile(
    rf"/(?P<name>(?:{_NAME}:)?(?:{_NAME}|\*))(?P<tests>(?:{_ATTRIBUTE_TEST.pattern})*)"
    rf"(?:\[(?P<position>{_NUMBER})\])?(?=/|\Z)"
)


class PointerError(Exception):
    """A pointer, or one part of it, cannot be followed. The message continues a sentence about the pointer."""


class ChildStep(NamedTuple):
    """A step to the child elements that pass some tests, all of which can be made on their start tags."""

    name: str = "*"
    """The name as lxml writes it, `{namespace}local`. The local name may be `*`; that alone is any element."""
    attributes: tuple[tuple[str, str | None], ...] = ()
    """The name of each attribute that is required, and its value unless any will do."""
    position: int | None = None


class ChildPath(NamedTuple):
    """A part that can be followed in one pass: steps from the element with an ID, or else from the document."""

    id: str | None
    steps: tuple[ChildStep, ...] = ()
    last_test: str | None = None
    """`node()` or `text()`, if such a step follows the others."""


class GeneralXPath(NamedTuple):
    """A part that is any other XPath 1.0 expression, with the prefixes that xmlns() parts have bound."""

    expression: str
    namespaces: Mapping[str, str]


class UnusablePart(NamedTuple):
    """A part that selects nothing in any document, and the reason."""

    cause: str


PointerPart = ChildPath | GeneralXPath | UnusablePart


def parse_pointer(pointer: str) -> list[PointerPart]:
    """Return the parts of a pointer, without those that only bind a prefix."""
    pointer = pointer.strip(" \t\r\n")
    if re.fullmatch(_NAME, pointer):
        return [ChildPath(pointer)]
    try:
        written_parts = list(_split_parts(pointer))
    except PointerError as error:
        return [UnusablePart(str(error))]
    namespaces = {"xml": XML_NAMESPACE}
    parts: list[PointerPart] = []
    for scheme, data in written_parts:
        if scheme == "xmlns":
            binding = _BINDING.fullmatch(data)
            if binding and binding["prefix"] not in ("xml", "xmlns"):
                namespaces = namespaces | {binding["prefix"]: binding["uri"]}
        elif scheme == "element":
            parts.append(_parse_child_sequence(data))
        elif scheme in ("xpointer", "xpath1"):
            parts.append(_parse_xpath(data.strip(), namespaces))
        else:
            parts.append(UnusablePart(f"has the unknown scheme {scheme}()"))
    return parts or [UnusablePart("selects nothing; use an ID, element(/1/2) or xpointer(XPATH)")]


def _split_parts(pointer: str) -> Iterator[tuple[str, str]]:
    """Yield the scheme and the unescaped data of each part."""
    rest = pointer
    while rest:
        opening = _SCHEME.match(rest)
        if opening is None:
            raise PointerError("is malformed; use an ID, element(/1/2) or xpointer(XPATH)")
        rest = rest[opening.end() :]
        end = _closing_parenthesis(rest)
        yield opening[1], re.sub(r"\^([()^])", r"\1", rest[:end])
        rest = rest[end + 1 :]


def _closing_parenthesis(text: str) -> int:
    """Return the offset of the parenthesis that closes one which was opened just before a text."""
    depth = 1
    for token in re.finditer(r"\^[()^]|[()^]", text):
        if token[0] == "^":
            raise PointerError("is malformed: a circumflex is written ^^")
        if token[0] == "(":
            depth += 1
        elif token[0] == ")":
            depth -= 1
        if depth == 0:
            return token.start()
    raise PointerError("is malformed: a parenthesis is not closed")


def _parse_child_sequence(data: str) -> PointerPart:
    """Parse the data of an element() part, such as `intro/2` or `/1/2`."""
    match = _CHILD_SEQUENCE.fullmatch(data)
    if not data or match is None:
        return UnusablePart(f"has the malformed part element({data}); write it as element(ID/2) or element(/1/2)")
    positions = match["positions"].split("/")[1:]
    return ChildPath(match["id"], tuple(ChildStep(position=int(position)) for position in positions))


def _parse_xpath(expression: str, namespaces: Mapping[str, str]) -> PointerPart:
    """Return an XPath as a path of child steps if it is one, and otherwise as a general XPath."""
    id_call = _ID_CALL.match(expression)
    offset = id_call.end() if id_call else 0
    steps = []
    while step := _ELEMENT_STEP.match(expression, offset):
        try:
            steps.append(_parse_step(step, namespaces))
        except PointerError as error:
            return UnusablePart(str(error))
        offset = step.end()
    rest = expression[offset:]
    if offset == 0 or rest not in ("", "/node()", "/text()"):
        return GeneralXPath(expression, namespaces)
    return ChildPath(id_call["id"] if id_call else None, tuple(steps), last_test=rest[1:] or None)


def _parse_step(match: re.Match[str], namespaces: Mapping[str, str]) -> ChildStep:
    attributes = []
    for name, literal in _ATTRIBUTE_TEST.findall(match["tests"]):
        attributes.append((_expanded_name(name, namespaces), literal[1:-1] if literal else None))
    position = int(match["position"]) if match["position"] else None
    return ChildStep(_expanded_name(match["name"], namespaces), tuple(attributes), position)


def _expanded_name(name: str, namespaces: Mapping[str, str]) -> str:
    prefix, _, local_name = name.rpartition(":")
    if not prefix:
        return name
    if prefix not in namespaces:
        raise PointerError(f"uses the prefix {prefix}, which needs xmlns({prefix}=URI) before it")
    return f"{{{namespaces[prefix]}}}{local_name}"
