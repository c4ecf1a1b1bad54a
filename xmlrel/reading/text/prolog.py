"""Read the prolog, which is all that stands before the root element, and rewrite it as the parser should see it."""

import codecs
import re
from typing import NamedTuple
from urllib.parse import quote

from xmlrel.errors import LoadError
from xmlrel.reading.limits import MAX_DTD_BYTES
from xmlrel.reading.text.encoding import Decoder, codec_name, declared_encoding, normalize_line_ends
from xmlrel.reading.text.patterns import LITERAL, NAME, REST_OF_LOOSE_TAG, XML_DECLARATION

PROLOG_READ_BYTES = 4096
"""The least that is read at once in search of the root element."""

_DECLARATION = re.compile(rb"\s*" + XML_DECLARATION)
_VERSION_1_1 = re.compile(rb"""\s*<\?xml\s+version\s*=\s*["']1\.1""")
_MISC = re.compile(rb"[ \t\r\n]+|<\?.*?\?>|<!--.*?-->", re.DOTALL)

_EXTERNAL_ID = rb"\s+(?:SYSTEM|PUBLIC)(?:\s*%s){1,2}" % LITERAL
_DOCTYPE_HEAD = re.compile(
    rb"<!DOCTYPE\s+(?P<name>[^\s\[>]+)(?P<external_id>(?:%s)?)\s*(?P<bracket>[\[>])" % _EXTERNAL_ID
)
"""A DOCTYPE as far as the `[` of its internal subset, or else as far as its `>`."""
_MALFORMED_DOCTYPE_HEAD = rb"(?i)<!(?P<name>DOCTYPE)[^\[>]*(?P<bracket>[\[>])"
_SUBSET_TOKEN = re.compile(
    rb"""<!--.*?-->|<\?.*?\?>|%s|(?P<end>\]\s*>)|(?P<unclosed><!--|<\?|["'])""" % LITERAL, re.DOTALL
)
_LIKELY_SUBSET_END = re.compile(rb"\]\s*>(?=\s*<(?!!(?!--)))")
"""A `]>` that is followed by markup, but not by another declaration."""

_ROOT_OPENING = re.compile(rb"<(?P<name>[^\s<>/!?]+)[\s/>]")
_ROOT_START_TAG = re.compile(rb"""<[^<>"']%s""" % REST_OF_LOOSE_TAG)
_STRAY_TEXT = re.compile(rb"(?:[^<]++|<(?![!?/]|%s+[\s/>]))++" % NAME)
_SERVER_WARNING = re.compile(rb"(?:[^<]++|<br ?/?>)(?:[^<]++|<br ?/?>|</?b>)*+(?=<\?xml\s)")
"""PHP prints its warnings, with these tags, before what a script writes."""


class StrayText(NamedTuple):
    """The first text that stood before the root element, where XML allows none."""

    text: bytes
    offset: int


class Prolog(NamedTuple):
    """What stands before a document's root element."""

    text: bytes
    """What the parser is given. It keeps the original's lines, so that the parser's line numbers are the file's."""
    root_name: bytes | None
    """None when the prolog is malformed, which the parser will then explain."""
    doctype: bytes | None
    """The DOCTYPE as it was written."""
    column_shift: int
    """How much longer the last line of `text` is than the original's."""
    has_doctype: bool
    """Whether a DOCTYPE begins, even if it never ends."""
    is_xml_1_1: bool
    stray: StrayText | None
    """All stray text has been replaced by spaces in `text`."""


class _Layout(NamedTuple):
    """Where the parts of a prolog lie in the first bytes of a document."""

    data: bytes
    declaration: re.Match[bytes] | None
    doctype_start: int
    doctype_end: int
    """The same as `doctype_start` if there is no whole DOCTYPE."""
    root: re.Match[bytes] | None
    stray: StrayText | None

    @property
    def body_start(self) -> int:
        return self.root.start() if self.root else self.doctype_end


def read_prolog(decoder: Decoder, *, dtd_url: str | None, ignore_dtd: bool, is_first: bool = True) -> Prolog:
    """Consume a document's prolog, and leave the decoder at its root element.

    With `dtd_url`, that becomes the external subset, whatever the file names. `is_first` is false for the later
    documents of a file.
    """
    layout = _read_to_root(decoder, ignore_dtd=ignore_dtd)
    data = layout.data
    declaration = layout.declaration
    root_name = layout.root["name"] if layout.root else None
    before = data[: layout.doctype_start]
    doctype = data[layout.doctype_start : layout.doctype_end]
    after = data[layout.doctype_end : layout.body_start]

    if declaration and not is_first:
        _check_same_encoding(decoder, declaration[0])
    if declaration and decoder.codec:  # The parser is given UTF-8, whatever the declaration says.
        before = blank_out(declaration[0]) + before[declaration.end() :]
    new_doctype = blank_out(doctype) if ignore_dtd else _with_plain_comments(normalize_line_ends(doctype))
    if dtd_url and root_name:
        new_doctype = _with_external_subset(new_doctype, root_name, dtd_url)
    else:
        new_doctype = _with_escaped_system_id(new_doctype)
    text = before + new_doctype + after

    keyword = data[layout.doctype_start : layout.doctype_start + len(b"<!DOCTYPE")]
    return Prolog(
        text=text,
        root_name=root_name,
        doctype=doctype if doctype and not ignore_dtd else None,
        column_shift=last_line_bytes(text) - last_line_bytes(data[: layout.body_start]),
        has_doctype=not ignore_dtd and keyword.upper() == b"<!DOCTYPE",
        is_xml_1_1=_VERSION_1_1.match(data) is not None,
        stray=layout.stray,
    )


def _read_to_root(decoder: Decoder, *, ignore_dtd: bool) -> _Layout:
    """Read until the root element begins or cannot be expected any more, and put back what follows the prolog."""
    data = b""
    while True:
        more = decoder.read(max(len(data), PROLOG_READ_BYTES))
        data = (data + more).removeprefix(codecs.BOM_UTF8)
        layout = _find_layout(data, lenient=ignore_dtd)
        if not layout.root or layout.root["name"] == b"br":  # A <br> may be part of a server's warning.
            layout = _find_layout_past_stray_text(data, lenient=ignore_dtd)
        if layout.root or not more or len(data) > MAX_DTD_BYTES:
            break
    if not layout.root:  # Blanking the text did not help, so the parser should see it.
        layout = _find_layout(data, lenient=ignore_dtd)
    decoder.unread(data[layout.body_start :])
    return layout


def _find_layout(data: bytes, *, lenient: bool, stray: StrayText | None = None) -> _Layout:
    """Locate the parts of a prolog. With `lenient`, the end of a malformed DOCTYPE is guessed."""
    declaration = _DECLARATION.match(data)
    doctype_start = skip_misc(data, declaration.end() if declaration else 0)
    doctype_end = _find_doctype_end(data, doctype_start, lenient=lenient)
    root = _ROOT_OPENING.match(data, skip_misc(data, doctype_end))
    return _Layout(data, declaration, doctype_start, doctype_end, root, stray)


def _find_layout_past_stray_text(data: bytes, *, lenient: bool) -> _Layout:
    """Blank out the text before the root, and any declaration that is not first. Then locate the parts."""
    parts: list[bytes] = []
    first_stray = None
    may_declare = True
    start = 0
    while True:
        end = skip_misc(data, start)
        if data[start:end].strip():
            may_declare = False
        if may_declare and (declaration := _DECLARATION.match(data, end)):
            end = skip_misc(data, declaration.end())
            may_declare = False
        doctype_end = _find_doctype_end(data, end, lenient=lenient)
        if doctype_end > end:
            end = skip_misc(data, doctype_end)
            may_declare = False
        parts.append(data[start:end])

        stray = _DECLARATION.match(data, end) or _SERVER_WARNING.match(data, end) or _STRAY_TEXT.match(data, end)
        if not stray:
            parts.append(data[end:])
            return _find_layout(b"".join(parts), lenient=lenient, stray=first_stray)
        parts.append(blank_out(stray[0]))
        text = stray[0].lstrip(b" \t\r\n")
        if text and not first_stray:
            first_stray = StrayText(text, offset=stray.end() - len(text))
        start = stray.end()


def _find_doctype_end(data: bytes, start: int, *, lenient: bool) -> int:
    """Return where the DOCTYPE at `start` ends, or `start` if there is no whole one."""
    head = _DOCTYPE_HEAD.match(data, start)
    if lenient and not head:
        head = re.compile(_MALFORMED_DOCTYPE_HEAD).match(data, start)
    if not head:
        return start
    if head["bracket"] == b">":
        return head.end()
    guess = _LIKELY_SUBSET_END.search(data, head.end()) if lenient else None
    if guess and data.startswith(b"<" + head["name"], skip_misc(data, guess.end())):
        return guess.end()  # Quotes in a malformed subset may not pair, so they are not followed.
    for token in _SUBSET_TOKEN.finditer(data, head.end()):
        if token["end"]:
            return token.end()
        if token["unclosed"]:
            break
    return guess.end() if guess else start


def skip_misc(data: bytes, offset: int = 0) -> int:
    """Return the offset after any white space, comments and processing instructions. An XML declaration stops it."""
    while not _DECLARATION.match(data, offset) and (misc := _MISC.match(data, offset)):
        offset = misc.end()
    return offset


def has_root_start_tag(data: bytes) -> bool:
    """Whether the beginning of a document reaches to the end of its root's start tag."""
    layout = _find_layout_past_stray_text(data, lenient=False)
    return bool(layout.root and _ROOT_START_TAG.match(layout.data, layout.root.start()))


def has_internal_subset(doctype: bytes) -> bool:
    """Whether a DOCTYPE has anything but white space between its square brackets."""
    head = _DOCTYPE_HEAD.match(doctype)
    return bool(head and doctype[head.end() :].strip(b"]> \t\r\n"))


def blank_out(text: bytes) -> bytes:
    """Replace every byte but the line ends with a space."""
    return re.sub(rb"[^\r\n]", b" ", text)


def last_line_bytes(text: bytes) -> int:
    """Return how many bytes follow the last line feed."""
    return len(text) - text.rfind(b"\n") - 1


def _with_plain_comments(doctype: bytes) -> bytes:
    """Blank out the quotes and brackets in the comments and processing instructions of an internal subset.

    libxml2 looks ahead for the subset's end, and may take those for markup. It would then parse nothing until the
    file had ended, with all of it in memory.
    """

    def blank_signs(token: re.Match[bytes]) -> bytes:
        if not token[0].startswith(b"<"):
            return token[0]
        return b"<" + re.sub(rb"""["'<\]]""", b" ", token[0][1:])

    return _SUBSET_TOKEN.sub(blank_signs, doctype)


def _with_external_subset(doctype: bytes, root_name: bytes, url: str) -> bytes:
    """Make a DOCTYPE name this URL as its external subset. If there is no DOCTYPE, add one."""
    external_id = b' SYSTEM "%s"' % url.encode()
    head = _DOCTYPE_HEAD.match(doctype)
    if not head:
        return b"<!DOCTYPE %s%s>" % (root_name, external_id) + doctype
    start, end = head.span("external_id")
    line_feeds = b"\n" * head["external_id"].count(b"\n")
    return doctype[:start] + external_id + line_feeds + doctype[end:]


def _with_escaped_system_id(doctype: bytes) -> bytes:
    """Escape the URL of the external subset, since libxml2 would not ask for one with a space or a backslash."""
    head = _DOCTYPE_HEAD.match(doctype)
    if not head or not head["external_id"]:
        return doctype
    system_literal = re.findall(LITERAL, head["external_id"])[-1]
    system_id = system_literal[1:-1]
    url = quote(system_id.replace(b"\\", b"/"), safe="/:%?=&#~+,;@")
    if url.encode() == system_id:
        return doctype
    return _with_external_subset(doctype, head["name"], url)


def _find_doctype_head(prolog: bytes) -> re.Match[bytes] | None:
    declaration = _DECLARATION.match(prolog)
    return _DOCTYPE_HEAD.match(prolog, skip_misc(prolog, declaration.end() if declaration else 0))


def with_empty_parameter_entities(prolog: Prolog, names: tuple[str, ...]) -> Prolog:
    """Declare parameter entities as empty, so that errors about them do not fill the parser's short log."""
    head = _find_doctype_head(prolog.text) if names else None
    if not head:
        return prolog
    declarations = "".join(f'<!ENTITY % {name} "">' for name in names).encode()
    replacement = b"[" + declarations
    if head["bracket"] == b">":
        replacement += b"]>"
    before = prolog.text[: head.start("bracket")]
    after = prolog.text[head.end() :]
    column_shift = prolog.column_shift
    if b"\n" not in after:
        column_shift += len(replacement) - len(head["bracket"])
    return prolog._replace(text=before + replacement + after, column_shift=column_shift)


def as_internal_subset(prolog: bytes) -> bytes:
    """Return a prolog for a root named `_`, in which the external subset is read at the end of the internal one."""
    head = _find_doctype_head(prolog)
    if not head:
        return prolog
    start = head.start()
    end = _find_doctype_end(prolog, start, lenient=False)
    if end == start:
        return prolog
    subset = b""
    if head["bracket"] == b"[":
        subset += prolog[head.end() : prolog.rindex(b"]", 0, end)]
    if head["external_id"]:
        subset += b"<!ENTITY %% xmlrel.subset%s>%%xmlrel.subset;" % head["external_id"]
    return b"%s<!DOCTYPE _ [%s]>" % (prolog[:start], subset)


def _check_same_encoding(decoder: Decoder, declaration: bytes) -> None:
    """Refuse a later document of a file if it declares an encoding other than the one in which the file is read."""
    if decoder.is_encoding_forced or not decoder.codec or decoder.codec.startswith(("utf-16", "utf-32")):
        return
    declared = declared_encoding(declaration.decode("latin-1"))
    if not declared:
        return
    codec = codec_name(declared)
    # ASCII is a part of UTF-8, and a declaration of UTF-16 that could be read as UTF-8 is false.
    is_read_as_utf8 = decoder.codec == "utf-8" and codec in ("ascii", "utf-16")
    if codec != decoder.codec and not is_read_as_utf8:
        raise LoadError(
            f"{decoder.name}: its documents declare different encodings ({decoder.codec}, then {declared}); "
            "split the file, or name the one true encoding with `encoding=`"
        )
