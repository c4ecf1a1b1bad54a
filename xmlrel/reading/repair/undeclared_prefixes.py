"""Follow a document's tags, to declare the prefixes that it uses undeclared and to find where its root ends."""

import re
from collections import Counter
from typing import NamedTuple

from xmlrel.reading.text.patterns import ATTRIBUTE, NAMED_LOOSE_TAG, VERBATIM, depth_change

_CUSTOMARY_URIS = {
    b"xsi": b"http://www.w3.org/2001/XMLSchema-instance",
    b"xs": b"http://www.w3.org/2001/XMLSchema",
    b"xsd": b"http://www.w3.org/2001/XMLSchema",
    b"xlink": b"http://www.w3.org/1999/xlink",
    b"rdf": b"http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    b"atom": b"http://www.w3.org/2005/Atom",
    b"dc": b"http://purl.org/dc/elements/1.1/",
}
_TOKEN = re.compile(rb"%s|%s" % (VERBATIM, NAMED_LOOSE_TAG), re.DOTALL)
_POSSIBLE_PREFIX = re.compile(rb"[<\s]([-\w.\x80-\xff]++):[^\s/]")


class _DeclaringElement(NamedTuple):
    """An open element below the root, and the prefixes that are declared on it."""

    depth: int
    prefixes: set[bytes]


class PrefixDeclarer:
    """Adds the namespace declarations that one document lacks.

    A prefix is declared on the outermost elements that use it, since their ancestors have gone to the parser.
    One that `dtd_text` mentions is left alone, because a default attribute may declare it.
    """

    def __init__(self, root_name: bytes, counts: Counter[str], dtd_text: bytes) -> None:
        self._root_name = root_name
        self._counts = counts
        self._dtd_text = dtd_text
        self._root_tag = re.compile(rb"</?%s[\s/>]" % re.escape(root_name))
        self._open_roots = 0
        """How many open elements have the root's name."""
        self._has_root_ended = False
        self._root_prefixes = {b"xml"}
        self._declaring: list[_DeclaringElement] = []
        self._depth = 0
        """Only its changes count, since chunks may be skipped while no declaring element is open."""
        self._latest_literals = {prefix: b'"%s"' % uri for prefix, uri in _CUSTOMARY_URIS.items()}
        """The URI, in quotes, that each prefix was last declared with, or else its customary one."""

    def declare(self, chunk: bytes) -> tuple[bytes, bytes]:
        """Return the part of a chunk that lies within the root, with declarations added, and the part that follows."""
        if self._has_root_ended:
            return b"", chunk
        if self._may_skip(chunk):
            return chunk, b""
        parts = []
        copied = 0
        end = len(chunk)
        for match in _TOKEN.finditer(chunk):
            tag, name = match.groups()
            if not tag:
                continue
            is_end_tag = tag.startswith(b"</")
            if not is_end_tag:
                self._depth += 1
                if b":" in tag and (declarations := self._missing_declarations(name, tag)):
                    name_end = match.start() + len(b"<" + name)
                    parts += [chunk[copied:name_end], declarations]
                    copied = name_end
            if is_end_tag or tag.endswith(b"/>"):
                if self._declaring and self._declaring[-1].depth == self._depth:
                    self._declaring.pop()
                self._depth -= 1
            if name == self._root_name:
                self._open_roots += depth_change(tag)
                if self._open_roots <= 0:
                    self._has_root_ended = True
                    end = match.end()
                    break
        parts.append(chunk[copied:end])
        return b"".join(parts), chunk[end:]

    def _may_skip(self, chunk: bytes) -> bool:
        """Whether a chunk needs no declaration, and can neither end the root nor the scope of a prefix."""
        uses_only_root_prefixes = b":" not in chunk or self._root_prefixes.issuperset(_POSSIBLE_PREFIX.findall(chunk))
        return uses_only_root_prefixes and not self._declaring and not self._root_tag.search(chunk)

    def _missing_declarations(self, element_name: bytes, tag: bytes) -> bytes:
        """Note what a start tag declares, and return the declarations that it lacks."""
        declared = set()
        names = [element_name]
        for attribute, literal in ATTRIBUTE.findall(tag):
            if attribute.startswith(b"xmlns:"):
                prefix = attribute.removeprefix(b"xmlns:")
                declared.add(prefix)
                self._latest_literals[prefix] = literal.replace(b"\n", b" ")
            else:
                names.append(attribute)
        missing = b""
        for name in names:
            prefix, colon, _ = name.partition(b":")
            if not prefix or not colon or prefix in declared or prefix in self._root_prefixes:
                continue
            if any(prefix in element.prefixes for element in self._declaring) or prefix in self._dtd_text:
                continue
            declared.add(prefix)
            missing += b" xmlns:%s=%s" % (prefix, self._latest_literals.get(prefix) or _made_up_literal(prefix))
            self._counts["missing namespace declaration"] += 1
        if not self._open_roots:
            self._root_prefixes |= declared
        elif declared:
            self._declaring.append(_DeclaringElement(self._depth, declared))
        return missing


def _made_up_literal(prefix: bytes) -> bytes:
    """Return the URI, in quotes, for a prefix of which nothing is known."""
    escaped = re.sub(rb"[\x80-\xff]", lambda match: b"%%%X" % ord(match[0]), prefix)
    return b'"urn:undeclared:%s"' % escaped
