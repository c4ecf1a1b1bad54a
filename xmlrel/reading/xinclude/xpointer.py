"""Read an XPointer (XPointer Framework, section 3) as a list of parts. The first that selects a node counts."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from xmlrel.model import XML_NAMESPACE

# The exact ranges of a name's characters are slow to compile, so here any character past ASCII passes.
_NAME = r"[^\x00-@\[-^`{-\x7f][^\x00-,/:-@\[-^`{-\x7f]*"
_QNAME = rf"(?:{_NAME}:)?{_NAME}"
_NUMBER = r"[1-9][0-9]{0,17}"
_SCHEME = re.compile(rf"\s*({_QNAME})\(")
_BINDING = re.compile(rf"\s*({_NAME})\s*=\s*(\S.*?)\s*", re.DOTALL)
_CHILD_SEQUENCE = re.compile(rf"({_NAME})?((?:/{_NUMBER})*)")
_ID_CALL = re.compile(rf"""id\((["'])({_NAME})\1\)""")
# An include may add xml:base or xml:lang to an element, which only the whole tree shows.
_ATTRIBUTE_TEST = re.compile(rf"""\[\s*@(?!xml:base|xml:lang)({_QNAME})\s*(?:=\s*("[^"]*"|'[^']*')\s*)?\]""")
_ELEMENT_STEP = re.compile(
    rf"/(?P<name>(?:{_NAME}:)?(?:{_NAME}|\*))(?P<tests>(?:{_ATTRIBUTE_TEST.pattern})*)"
    rf"(?:\[(?P<position>{_NUMBER})\])?(?=/|\Z)"
)


class PointerError(Exception):
    """A pointer, or one part of it, cannot be followed. The message continues a sentence about the pointer."""


class Step(NamedTuple):
    """A step to children that can be told from their start tags."""

    name: str = "*"
    """As lxml writes it, `{namespace}local`. The local name may be `*`; that alone is any element."""
    attributes: tuple[tuple[str, str | None], ...] = ()
    """The name of each attribute that is required, and its value unless any will do."""
    position: int | None = None


class ChildPath(NamedTuple):
    """Steps from the element with an ID, or else from the document. They can be followed in one pass."""

    id: str | None
    steps: tuple[Step, ...] = ()
    last_test: str | None = None
    """`node()` or `text()`, if such a step follows the others."""


class GeneralXPath(NamedTuple):
    """Any other XPath 1.0 expression, with the prefixes that xmlns() parts have bound."""

    expression: str
    namespaces: Mapping[str, str]


class Unusable(NamedTuple):
    """A part that selects nothing in any document, and the reason."""

    cause: str


Part = ChildPath | GeneralXPath | Unusable


def parse_pointer(pointer: str) -> list[Part]:
    """Return the parts of a pointer, without those that only bind a prefix."""
    pointer = pointer.strip(" \t\r\n")
    if re.fullmatch(_NAME, pointer):
        return [ChildPath(pointer)]
    try:
        written_parts = list(_split(pointer))
    except PointerError as error:
        return [Unusable(str(error))]
    namespaces = {"xml": XML_NAMESPACE}
    parts: list[Part] = []
    for scheme, data in written_parts:
        if scheme == "xmlns":
            binding = _BINDING.fullmatch(data)
            if binding and binding[1] not in ("xml", "xmlns"):
                namespaces = namespaces | {binding[1]: binding[2]}
        elif scheme == "element":
            parts.append(_child_sequence(data))
        elif scheme in ("xpointer", "xpath1"):
            parts.append(_xpath(data.strip(), namespaces))
        else:
            parts.append(Unusable(f"has the unknown scheme {scheme}()"))
    return parts or [Unusable("selects nothing; use an ID, element(/1/2) or xpointer(XPATH)")]


def _split(pointer: str) -> Iterator[tuple[str, str]]:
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


def _child_sequence(data: str) -> Part:
    match = _CHILD_SEQUENCE.fullmatch(data)
    if not data or match is None:
        return Unusable(f"has the malformed part element({data}); write it as element(ID/2) or element(/1/2)")
    positions = match[2].split("/")[1:]
    return ChildPath(match[1], tuple(Step(position=int(position)) for position in positions))


def _xpath(expression: str, namespaces: Mapping[str, str]) -> Part:
    """Return an XPath as a path of child steps, if it is one."""
    id_call = _ID_CALL.match(expression)
    at = id_call.end() if id_call else 0
    steps = []
    while step := _ELEMENT_STEP.match(expression, at):
        try:
            steps.append(_step(step, namespaces))
        except PointerError as error:
            return Unusable(str(error))
        at = step.end()
    rest = expression[at:]
    if at == 0 or rest not in ("", "/node()", "/text()"):
        return GeneralXPath(expression, namespaces)
    return ChildPath(id_call[2] if id_call else None, tuple(steps), last_test=rest[1:] or None)


def _step(match: re.Match[str], namespaces: Mapping[str, str]) -> Step:
    attributes = []
    for name, literal in _ATTRIBUTE_TEST.findall(match["tests"]):
        attributes.append((_expanded_name(name, namespaces), literal[1:-1] if literal else None))
    position = int(match["position"]) if match["position"] else None
    return Step(_expanded_name(match["name"], namespaces), tuple(attributes), position)


def _expanded_name(name: str, namespaces: Mapping[str, str]) -> str:
    prefix, _, local_name = name.rpartition(":")
    if not prefix:
        return name
    if prefix not in namespaces:
        raise PointerError(f"uses the prefix {prefix}, which needs xmlns({prefix}=URI) before it")
    return f"{{{namespaces[prefix]}}}{local_name}"
