"""Read what stands before the root element, and put it in the form that the parser should see."""

import codecs
import re
from typing import NamedTuple
from urllib.parse import quote

from xmlrel.errors import LoadError
from xmlrel.reading.parser.dtd import MAX_DTD
from xmlrel.reading.text.encoding import Decoder, codec_name, declared_encoding, with_line_feeds

_DECLARATION = re.compile(rb"\s*<\?xml\s[^<>]*\?>")
_MISC = re.compile(rb"[ \t\r\n]+|<\?.*?\?>|<!--.*?-->", re.DOTALL)
_LITERAL = rb"""(?:"[^"]*"|'[^']*')"""
_DOCTYPE = re.compile(rb"<!DOCTYPE\s+([^\s\[>]+)((?:\s+(?:SYSTEM|PUBLIC)(?:\s*%s){1,2})?)\s*([\[>])" % _LITERAL)
_SUBSET_TOKEN = re.compile(rb"""<!--.*?-->|<\?.*?\?>|%s|(\]\s*>)|(<!--|<\?|["'])""" % _LITERAL, re.DOTALL)
_SUBSET_END = re.compile(rb"\]\s*>(?=\s*<(?!!(?!--)))")
_ROOT = re.compile(rb"<([^\s<>/!?]+)[\s/>]")
_TEXT = re.compile(rb"(?:[^<]++|<(?![!?/]|[A-Za-z_:\x80-\xff][-\w.:\x80-\xff]*+[\s/>]))++")
_SERVER_WARNING = re.compile(rb"(?:[^<]++|<br ?/?>)(?:[^<]++|<br ?/?>|</?b>)*+(?=<\?xml\s)")
"""PHP prints its warnings, with these tags, before what a script writes."""
_START_TAG = re.compile(rb"""<[^<>"']++(?:(?:"[^"]*+"|'[^']*+')[^<>"']*+)*+>""")
_VERSION_1_1 = re.compile(rb"""\s*<\?xml\s+version\s*=\s*["']1\.1""")


class Prolog(NamedTuple):
    """`text` is for the parser. It keeps the original's lines, so that the parser's places are the file's."""

    text: bytes
    root: bytes | None
    """The root element's name. None when the prolog is malformed, which the parser will then explain."""
    doctype: bytes | None
    """The DOCTYPE as it was written."""
    shift: int
    """How much longer the last line of `text` is than the original's."""
    has_doctype: bool
    """Whether one begins, even if it never ends."""
    is_xml_1_1: bool = False
    stray_text: bytes = b""
    """The first text that stood before the root, where XML allows none. It is blank in `text`."""
    stray_at: int = 0


def skip_misc(data: bytes, at: int = 0) -> int:
    """Pass over white space, comments and processing instructions, but not over an XML declaration."""
    while not _DECLARATION.match(data, at) and (misc := _MISC.match(data, at)):
        at = misc.end()
    return at


def read_prolog(decoder: Decoder, dtd_url: str | None, ignore_dtd: bool, is_first: bool = True) -> Prolog:
    """Consume the prolog. With `dtd_url`, that becomes the external subset, whatever the file names."""
    read = b""
    while True:
        more = decoder.read(max(len(read), 4096))
        read = (read + more).removeprefix(codecs.BOM_UTF8)
        data, stray_text, stray_at = read, b"", 0
        declaration, start, end, root = _parts(data, ignore_dtd)
        if not root or root[1] == b"br":
            data, stray_text, stray_at = _without_stray_text(read, ignore_dtd)
            declaration, start, end, root = _parts(data, ignore_dtd)
        if root or not more or len(data) > MAX_DTD:
            break
    if not root:
        data, stray_text = read, b""
        declaration, start, end, root = _parts(data, ignore_dtd)
    body = root.start() if root else end
    decoder.unread(read[body:])
    before, doctype, after = data[:start], data[start:end], data[end:body]
    if declaration and not is_first:
        _check_same_encoding(decoder, declaration[0])
    if declaration and decoder.codec:
        before = blank(declaration[0]) + before[declaration.end() :]
    shown = blank(doctype) if ignore_dtd else with_line_feeds(doctype)
    if dtd_url and root:
        shown = _with_external_subset(shown, root[1], dtd_url)
    elif (head := _DOCTYPE.match(shown)) and (system := re.findall(_LITERAL, head[2])[-1:]):
        url = quote(system[0][1:-1].replace(b"\\", b"/"), safe="/:%?=&#~+,;@")
        if url.encode() != system[0][1:-1]:  # libxml2 would not ask for a name with a space or a backslash in it.
            shown = _with_external_subset(shown, head[1], url)
    has_doctype = not ignore_dtd and data[start : start + 9].upper() == b"<!DOCTYPE"
    text = before + shown + after
    shift = len(text.rpartition(b"\n")[2]) - len(data[:body].rpartition(b"\n")[2])
    written = None if ignore_dtd else doctype or None
    is_xml_1_1 = _VERSION_1_1.match(data) is not None
    return Prolog(text, root[1] if root else None, written, shift, has_doctype, is_xml_1_1, stray_text, stray_at)


def _parts(data: bytes, ignore_dtd: bool) -> tuple[re.Match[bytes] | None, int, int, re.Match[bytes] | None]:
    """The declaration, where the DOCTYPE starts and ends, and the beginning of the root."""
    declaration = _DECLARATION.match(data)
    start = skip_misc(data, declaration.end() if declaration else 0)
    end = _doctype_end(data, start, ignore_dtd)
    return declaration, start, end, _ROOT.match(data, skip_misc(data, end))


def _without_stray_text(data: bytes, ignore_dtd: bool) -> tuple[bytes, bytes, int]:
    """Blank the text before the root, and any declaration that is not first. Also give the first such, and where."""
    pieces: list[bytes] = []
    first, first_at, at, is_first = b"", 0, 0, True
    while True:
        end = skip_misc(data, at)
        is_first = is_first and not data[at:end].strip()
        if is_first and (declaration := _DECLARATION.match(data, end)):
            end, is_first = skip_misc(data, declaration.end()), False
        if (after := _doctype_end(data, end, ignore_dtd)) > end:
            end, is_first = skip_misc(data, after), False
        pieces.append(data[at:end])
        stray = _DECLARATION.match(data, end) or _SERVER_WARNING.match(data, end) or _TEXT.match(data, end)
        if not stray:
            return b"".join([*pieces, data[end:]]), first, first_at
        pieces.append(blank(stray[0]))
        if not first:
            first = stray[0].lstrip(b" \t\r\n")
            first_at = stray.end() - len(first)
        at = stray.end()


def holds_a_root(data: bytes) -> bool:
    """Whether the beginning of a document reaches to the end of its root's start tag."""
    data = _without_stray_text(data, ignore_dtd=False)[0]
    root = _parts(data, ignore_dtd=False)[3]
    return bool(root and _START_TAG.match(data, root.start()))


def _doctype_end(data: bytes, start: int, lenient: bool) -> int:
    """Where the DOCTYPE at `start` ends, or `start` if there is no whole one."""
    head = _DOCTYPE.match(data, start)
    if lenient and not head:
        head = re.compile(rb"<!(DOCTYPE)([^\[>]*)([\[>])", re.IGNORECASE).match(data, start)
    if not head:
        return start
    if head[3] == b">":
        return head.end()
    guess = _SUBSET_END.search(data, head.end()) if lenient else None
    if guess and data.startswith(b"<" + head[1], skip_misc(data, guess.end())):
        return guess.end()  # Quotes in a malformed subset may not pair, so they are not followed.
    for token in _SUBSET_TOKEN.finditer(data, head.end()):
        if token[1]:
            return token.end()
        if token[2]:
            break
    return guess.end() if guess else start


def _with_external_subset(doctype: bytes, root: bytes, url: str) -> bytes:
    external = b' SYSTEM "%s"' % url.encode()
    if head := _DOCTYPE.match(doctype):
        return doctype[: head.start(2)] + external + b"\n" * head[2].count(b"\n") + doctype[head.end(2) :]
    return b"<!DOCTYPE %s%s>" % (root, external) + doctype


def _find_doctype(prolog: bytes) -> re.Match[bytes] | None:
    declaration = _DECLARATION.match(prolog)
    return _DOCTYPE.match(prolog, skip_misc(prolog, declaration.end() if declaration else 0))


def with_empty_parameters(prolog: Prolog, names: tuple[str, ...]) -> Prolog:
    """Declare parameter entities as empty, so that complaints about them do not fill the parser's short log."""
    if not names or not (head := _find_doctype(prolog.text)):
        return prolog
    declarations = "".join(f'<!ENTITY % {name} "">' for name in names).encode()
    opening = (b"[%s" if head[3] == b"[" else b"[%s]>") % declarations
    rest = prolog.text[head.end() :]
    shift = prolog.shift + (0 if b"\n" in rest else len(opening) - 1)
    return prolog._replace(text=prolog.text[: head.start(3)] + opening + rest, shift=shift)


def as_one_subset(prolog: bytes) -> bytes:
    """The same declarations for a root named `_`, with the external subset read at the end of the internal one."""
    if not (head := _find_doctype(prolog)):
        return prolog
    start = head.start()
    if (end := _doctype_end(prolog, start, lenient=False)) == start:
        return prolog
    internal = prolog[head.end() : prolog.rindex(b"]", 0, end)] if head[3] == b"[" else b""
    external = b"<!ENTITY %% xmlrel.subset%s>%%xmlrel.subset;" % head[2] if head[2] else b""
    return b"%s<!DOCTYPE _ [%s%s]>" % (prolog[:start], internal, external)


def has_internal_subset(doctype: bytes) -> bool:
    head = _DOCTYPE.match(doctype)
    return bool(head and doctype[head.end() :].strip(b"]> \t\r\n"))


def blank(text: bytes) -> bytes:
    return re.sub(rb"[^\r\n]", b" ", text)


def _check_same_encoding(decoder: Decoder, declaration: bytes) -> None:
    declared = declared_encoding(declaration.decode("latin-1"))
    codec = codec_name(declared or "utf-8")
    if decoder.forced or not decoder.codec or codec == decoder.codec or decoder.codec.startswith(("utf-16", "utf-32")):
        return
    if declared and not (decoder.codec == "utf-8" and codec in ("ascii", "utf-16")):
        raise LoadError(
            f"{decoder.name}: its documents declare different encodings ({decoder.codec}, then {declared}); "
            "split the file, or name the one true encoding with `encoding=`"
        )
