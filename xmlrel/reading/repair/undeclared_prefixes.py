"""Follow a document's tags, to declare the prefixes that it uses undeclared and to find where its root ends."""

import re
from collections import Counter

from xmlrel.reading.text.chunks import ATTRIBUTE, LOOSE_TAG, NAME, VERBATIM

_CUSTOMARY = {
    b"xsi": b"http://www.w3.org/2001/XMLSchema-instance", b"xs": b"http://www.w3.org/2001/XMLSchema",
    b"xsd": b"http://www.w3.org/2001/XMLSchema", b"xlink": b"http://www.w3.org/1999/xlink",
    b"rdf": b"http://www.w3.org/1999/02/22-rdf-syntax-ns#", b"atom": b"http://www.w3.org/2005/Atom",
    b"dc": b"http://purl.org/dc/elements/1.1/",
}  # fmt: skip
_TOKEN = re.compile(rb"%s|((?=</?(%s))%s)" % (VERBATIM, NAME, LOOSE_TAG), re.DOTALL)
_PREFIX = re.compile(rb"[<\s]([-\w.\x80-\xff]++):[^\s/]")


class Prefixes:
    """A prefix is declared on the outermost elements that use it, since their ancestors have gone to the parser.

    One that `dtd` mentions is left alone, because a default attribute may declare it.
    """

    def __init__(self, root: bytes, counts: Counter[str], dtd: bytes) -> None:
        self._root, self._counts, self._dtd = root, counts, dtd
        self._root_tag = re.compile(rb"</?%s[\s/>]" % re.escape(root))
        self._open_roots = 0
        self._has_ended = False
        self._everywhere = {b"xml"}
        self._scopes: list[tuple[int, set[bytes]]] = []
        self._depth = 0
        """Only its changes count: chunks may be passed over while no scope is open."""
        self._latest = {prefix: b'"%s"' % uri for prefix, uri in _CUSTOMARY.items()}

    def declare(self, chunk: bytes) -> tuple[bytes, bytes]:
        """Return the part of the chunk that lies within the root, with declarations added, and what follows."""
        if self._has_ended:
            return b"", chunk
        is_plain = b":" not in chunk or self._everywhere.issuperset(_PREFIX.findall(chunk))
        if is_plain and not self._scopes and not self._root_tag.search(chunk):
            return chunk, b""
        pieces, done, end = [], 0, len(chunk)
        for match in _TOKEN.finditer(chunk):
            if not (tag := match[1]):
                continue
            opens, closes = not tag.startswith(b"</"), tag.startswith(b"</") or tag.endswith(b"/>")
            self._depth += opens
            if opens and b":" in tag and (added := self._enter(match[2], tag)):
                pieces += [chunk[done : match.end(2)], added]
                done = match.end(2)
            if closes:
                if self._scopes and self._scopes[-1][0] == self._depth:
                    self._scopes.pop()
                self._depth -= 1
            if match[2] == self._root:
                self._open_roots += opens - closes
                if self._open_roots <= 0:
                    self._has_ended, end = True, match.end()
                    break
        return b"".join([*pieces, chunk[done:end]]), chunk[end:]

    def _enter(self, name: bytes, tag: bytes) -> bytes:
        """Note what a start tag declares, and return the declarations that it lacks."""
        declared, names, added = set(), [name], b""
        for attribute, value in ATTRIBUTE.findall(tag):
            if attribute.startswith(b"xmlns:"):
                declared.add(attribute[6:])
                self._latest[attribute[6:]] = value.replace(b"\n", b" ")
            else:
                names.append(attribute)
        for prefix in (name.partition(b":")[0] for name in names if name.find(b":") > 0):
            is_bound = prefix in declared or prefix in self._everywhere or any(prefix in s for _, s in self._scopes)
            if not is_bound and prefix not in self._dtd:
                declared.add(prefix)
                added += b" xmlns:%s=%s" % (prefix, self._latest.get(prefix) or b'"urn:undeclared:%s"' % _ascii(prefix))
                self._counts["missing namespace declaration"] += 1
        if not self._open_roots:
            self._everywhere |= declared
        elif declared:
            self._scopes.append((self._depth, declared))
        return added


def _ascii(prefix: bytes) -> bytes:
    return re.sub(rb"[\x80-\xff]", lambda match: b"%%%X" % ord(match[0]), prefix)
