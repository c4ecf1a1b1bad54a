"""Put libxml2's complaints in words that name the cause and the option that helps.

An option is named only for a fault that it mends, and never when it has been given already.
"""

import re
from collections import Counter
from typing import NamedTuple

from lxml import etree

from xmlrel.model import MAX_DEPTH
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.text.chunks import NAME, VERBATIM
from xmlrel.reading.text.encoding import ENDS_EARLY, misfit

FULL_LOG = 100
"""How many errors libxml2 logs."""
LOGS_LATE_FATAL_ERROR = etree.LIBXML_VERSION >= (2, 13)
TOO_MUCH_EXPANSION = "entities or default attributes expand past the limit of five times the size of the file"
TOO_DEEP = f"elements are nested more than {MAX_DEPTH:,} deep, which is the limit"
XML_1_1 = "a control character that XML 1.1 allows and XML 1.0, which the store holds, does not"
_CONTROL = "a control character, which XML does not allow"
_REPLACES = "replaces it with U+FFFD"
_BAD_REFERENCES = ("ERR_INVALID_CHARREF", "ERR_INVALID_DEC_CHARREF", "ERR_INVALID_HEX_CHARREF")
_ANOTHER = rb"(?s)(<\?xml\s|<!DOCTYPE|<%s[\s/>])|%s" % (NAME, VERBATIM)


class Scene(NamedTuple):
    """Where the parser complained. `before` and `after` are the input on each side, as far as it is at hand."""

    options: ReadOptions
    codec: str | None
    absent: list[str]
    """The DTDs that were not found."""
    in_dtd: bool
    root: bytes | None
    """The root's name, once its start tag has been read."""
    is_xml_1_1: bool
    is_cut: bool
    """Whether the input has ended too soon, and something of it could be kept."""
    before: bytes
    after: bytes

    @property
    def line(self) -> bytes:
        return self.before.rpartition(b"\n")[2] + self.after.partition(b"\n")[0]


def explain(code: str, message: str, scene: Scene) -> str:
    """`code` is libxml2's name for the error."""
    message = message.strip().partition("\n")[0].replace("(null)", code.removeprefix("ERR_").replace("_", " ").lower())
    options = scene.options
    if code == "ERR_UNSUPPORTED_ENCODING":
        return f"{message}; name the file's real encoding with `encoding=`"
    if code == "ERR_ENTITY_LOOP" or "amplification" in message or "entity nesting" in message:
        return TOO_MUCH_EXPANSION
    if code == "ERR_RESOURCE_LIMIT" and "depth" in message:
        return TOO_DEEP
    if code == "ERR_RESERVED_XML_NAME" and scene.root and not _follows_root(scene.before, scene.root):
        return message + ("" if options.repair else "; `repair=True` leaves this one out")
    if code in ("ERR_DOCUMENT_END", "ERR_RESERVED_XML_NAME") and scene.root:
        return _after_the_root(code, message, scene)
    is_misfit = code == "ERR_INVALID_ENCODING" or "not proper UTF-8" in message
    if scene.is_cut and not options.recover:
        return f"{message}: {ENDS_EARLY}"
    if is_misfit:
        return misfit(scene.codec, scene.before + scene.after, may_repair=not options.repair)
    if scene.in_dtd and scene.absent:
        return (
            f"the DTD is malformed ({message}), perhaps because {_missing(scene.absent)}; "
            "give the whole DTD with `dtd=FILE`, or load the document without it with `ignore_dtd=True`"
        )
    if scene.in_dtd:
        return f"the DTD is malformed ({message}); `ignore_dtd=True` loads the document without it"
    if code.endswith("UNDECLARED_ENTITY"):
        return _undefined_entity(message, scene)
    if code == "NS_ERR_UNDEFINED_NAMESPACE" and not options.repair:
        return f"{message}; `repair=True` declares it"
    if found := _repairable(code, message, scene):
        return f"{found[0]} ({message})" + ("" if options.repair else f"; `repair=True` {found[1]}")
    return message


def _missing(absent: list[str]) -> str:
    names = list(dict.fromkeys(absent))[:3]
    return f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} not in the folder or archive being loaded"


def _undefined_entity(message: str, scene: Scene) -> str:
    from xmlrel.reading.repair.entity_names import standard_entity

    name = found[1] if (found := re.search(r"'(.*)'", message)) else ""
    cause = f"the entity &{name}; is not defined" + (f", and the DTD {_missing(scene.absent)}" if scene.absent else "")
    entity = standard_entity(name)
    if scene.options.repair or entity is None or f"&{name};".encode() not in scene.before + scene.after:
        return f"{cause}; give its DTD with `dtd=FILE`"
    if scene.absent:
        return f"{cause}; give its DTD with `dtd=FILE`, or read it as {entity.standard}'s with `repair=True`"
    return f"{cause}; `repair=True` reads it as {entity.standard}'s, or give its DTD with `dtd=FILE`"


def _follows_root(before: bytes, root: bytes) -> bool:
    """Whether the last tag ends an element with the root's name, or no tag is at hand."""
    rest = re.sub(VERBATIM, b"", before, flags=re.DOTALL)
    last = rest[rest.rfind(b"<") :]
    return b"<" not in rest or bool(re.match(rb"</%s\s*>|<%s(\s.*)?/>" % ((re.escape(root),) * 2), last, re.DOTALL))


def _after_the_root(code: str, message: str, scene: Scene) -> str:
    options = scene.options
    if code == "ERR_RESERVED_XML_NAME" or any(re.findall(_ANOTHER, scene.after)):
        hint = "" if options.multi else "; `multi=True` loads several documents from one file"
        return f"there is more after the root element ({message}){hint}"
    hint = "" if options.repair else "; `repair=True` leaves it out"
    return f"there is text after the root element, beginning {quoted(scene.after)}{hint}"


def _repairable(code: str, message: str, scene: Scene) -> tuple[str, str] | None:
    """The fault in words, and what `repair` does about it."""
    from xmlrel.reading.repair.markup import Mender

    if code == "ERR_INVALID_CHAR" or re.search(r"invalid (xml)?char|out of allowed range", message, re.IGNORECASE):
        value = int(found[1]) if (found := re.search(r"xmlChar value (\d+)", message)) else 0
        if 0xD800 <= value <= 0xDFFF or re.search(r"0xD[89A-F]\w\w\b", message):
            return "half of a UTF-16 surrogate pair, which XML does not allow", "joins the halves"
        return XML_1_1 if scene.is_xml_1_1 and 0 < value < 32 else _CONTROL, _REPLACES
    if "EntityRef" in message or code in _BAD_REFERENCES:
        return "a bare '&', which XML writes as '&amp;'", "escapes it"
    if code == "ERR_MISPLACED_CDATA_END":
        return "a ']]>' outside any CDATA section", "escapes it"
    if code == "ERR_LT_IN_ATTRIBUTE" or (scene.root and code != "ERR_TAG_NAME_MISMATCH"):
        # The parser complains a little after the `<` that misled it.
        start = max(scene.before.rfind(b"<", 0, len(scene.before) - (code == "ERR_LT_IN_ATTRIBUTE")), 0)
        suspect = scene.before[start:] + scene.after
        if code == "ERR_LT_IN_ATTRIBUTE":
            is_bare = suspect[1:].partition(b"<")[2] and Mender(Counter()).markup(suspect) != suspect
        else:
            is_bare = suspect.startswith(b"<") and Mender(Counter()).markup(suspect).startswith(b"&lt;")
        if is_bare and not re.match(rb"<[^<>]*[\x00-\x08\x0b\x0c\x0e-\x1f]", suspect):
            return "a bare '<', which XML writes as '&lt;'", "escapes it"
    if re.search(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", scene.line) or re.search(rb"\xef\xbf[\xbe\xbf]", scene.line):
        return _CONTROL, _REPLACES
    return None


def quoted(text: bytes) -> str:
    """The beginning of some input, safe to print."""
    return repr(text[:160].decode("utf-8", "replace").strip().partition("\n")[0][: 4 if text[:1] == b"\0" else 40])


def is_harmless(code: str) -> bool:
    """Whether a complaint is about validity or the spelling of a URI, and so loses nothing of the document."""
    return code.startswith("DTD_") or code in ("WAR_NS_URI", "WAR_NS_URI_RELATIVE", "ERR_INVALID_URI")
