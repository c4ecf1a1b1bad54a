"""Put libxml2's errors in words that name the cause and the option that helps.

An option is named only for a fault that it mends, and never when it has been given already.
"""

import re
from collections import Counter
from typing import NamedTuple

from xmlrel.model import MAX_DEPTH
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.text.encoding import ENDS_EARLY
from xmlrel.reading.text.encoding_advice import explain_undecodable
from xmlrel.reading.text.patterns import CONTROL_CHARACTER, FORBIDDEN_CHARACTER, NAME, VERBATIM

TOO_MUCH_EXPANSION = "entities or default attributes expand past the limit of five times the size of the file"
TOO_DEEP = f"elements are nested more than {MAX_DEPTH:,} deep, which is the limit"
XML_1_1_CHARACTER = "a control character that XML 1.1 allows and XML 1.0, which the store holds, does not"

_BAD_REFERENCE_CODES = ("ERR_INVALID_CHARREF", "ERR_INVALID_DEC_CHARREF", "ERR_INVALID_HEX_CHARREF")
_DOCUMENT_START = rb"(?s)(<\?xml\s|<!DOCTYPE|<%s[\s/>])|%s" % (NAME, VERBATIM)
_SURROGATE_CODES = range(0xD800, 0xE000)
_XML_1_1_CONTROL_CODES = range(0x01, 0x20)
_MAX_NAMED_DTDS = 3
_EXCERPT_CHARACTERS = 40
_PADDING_EXCERPT_CHARACTERS = 4
_MAX_CHARACTER_BYTES = 4


class ErrorContext(NamedTuple):
    """The state of a parse at the place of an error."""

    options: ReadOptions
    codec: str | None
    absent_dtds: list[str]
    in_dtd: bool
    root_name: bytes | None
    """None until the root's start tag has been read."""
    is_xml_1_1: bool
    is_truncated: bool
    """Whether the input has ended too soon, and something of it could be kept."""
    before: bytes
    """The input before the place, as far as it is still in memory."""
    after: bytes

    @property
    def line(self) -> bytes:
        """The line that the place is in."""
        return self.before.rpartition(b"\n")[2] + self.after.partition(b"\n")[0]

    def repair_hint(self, remedy: str) -> str:
        """Return the clause that says what `repair` would do, or nothing if that option has been given."""
        return "" if self.options.repair else f"; `repair=True` {remedy}"


class _RepairableFault(NamedTuple):
    description: str
    remedy: str
    """What `repair` does about it."""


_CONTROL = _RepairableFault("a control character, which XML does not allow", "replaces it with U+FFFD")
_XML_1_1_CONTROL = _CONTROL._replace(description=XML_1_1_CHARACTER)
_SURROGATE = _RepairableFault("half of a UTF-16 surrogate pair, which XML does not allow", "joins the halves")
_BARE_AMPERSAND = _RepairableFault("a bare '&', which XML writes as '&amp;'", "escapes it")
_BARE_LESS_THAN = _RepairableFault("a bare '<', which XML writes as '&lt;'", "escapes it")
_STRAY_CDATA_END = _RepairableFault("a ']]>' outside any CDATA section", "escapes it")


def explain_error(code: str, message: str, context: ErrorContext) -> str:
    """Return the cause of an error in a user's words. `code` and `message` are libxml2's name and words for it."""
    code_in_words = code.removeprefix("ERR_").replace("_", " ").lower()
    message = message.strip().partition("\n")[0].replace("(null)", code_in_words)
    if code == "ERR_UNSUPPORTED_ENCODING":
        return f"{message}; name the file's real encoding with `encoding=`"
    if limit := _exceeded_limit(code, message):
        return limit
    if code in ("ERR_DOCUMENT_END", "ERR_RESERVED_XML_NAME") and context.root_name:
        return _explain_extra_content(code, message, context, context.root_name)
    if context.is_truncated and not context.options.recover:
        return f"{message}: {ENDS_EARLY}"
    if code == "ERR_INVALID_ENCODING" or "not proper UTF-8" in message:
        nearby = context.before + context.after
        return explain_undecodable(context.codec, nearby, may_offer_repair=not context.options.repair)
    if context.in_dtd:
        return _explain_malformed_dtd(message, context.absent_dtds)
    return _explain_malformed_body(code, message, context)


def quote_excerpt(text: bytes) -> str:
    """Return the beginning of some input, in quotes and safe to print."""
    start = text[: _EXCERPT_CHARACTERS * _MAX_CHARACTER_BYTES].decode("utf-8", "replace")
    first_line = start.strip().partition("\n")[0]
    length = _PADDING_EXCERPT_CHARACTERS if text.startswith(b"\0") else _EXCERPT_CHARACTERS
    return repr(first_line[:length])


def _exceeded_limit(code: str, message: str) -> str | None:
    if code == "ERR_ENTITY_LOOP" or "amplification" in message or "entity nesting" in message:
        return TOO_MUCH_EXPANSION
    if code == "ERR_RESOURCE_LIMIT" and "depth" in message:
        return TOO_DEEP
    return None


def _explain_extra_content(code: str, message: str, context: ErrorContext, root_name: bytes) -> str:
    """Explain a second XML declaration, or anything after the root element."""
    is_declaration = code == "ERR_RESERVED_XML_NAME"
    if is_declaration and not _is_after_root(context.before, root_name):
        return message + context.repair_hint("leaves this one out")
    if is_declaration or any(re.findall(_DOCUMENT_START, context.after)):
        hint = "" if context.options.multi else "; `multi=True` loads several documents from one file"
        return f"there is more after the root element ({message}){hint}"
    hint = context.repair_hint("leaves it out")
    return f"there is text after the root element, beginning {quote_excerpt(context.after)}{hint}"


def _is_after_root(before: bytes, root_name: bytes) -> bool:
    """Whether the last tag in some input ends an element with the root's name, or there is no tag in it."""
    markup = re.sub(VERBATIM, b"", before, flags=re.DOTALL)
    if b"<" not in markup:
        return True
    from_last_tag = markup[markup.rfind(b"<") :]
    name = re.escape(root_name)
    return re.match(rb"</%s\s*>|<%s(\s.*)?/>" % (name, name), from_last_tag, re.DOTALL) is not None


def _explain_malformed_dtd(message: str, absent_dtds: list[str]) -> str:
    if not absent_dtds:
        return f"the DTD is malformed ({message}); `ignore_dtd=True` loads the document without it"
    return (
        f"the DTD is malformed ({message}), perhaps because {_describe_absence(absent_dtds)}; "
        "give the whole DTD with `dtd=FILE`, or load the document without it with `ignore_dtd=True`"
    )


def _describe_absence(absent_dtds: list[str]) -> str:
    names = list(dict.fromkeys(absent_dtds))[:_MAX_NAMED_DTDS]
    verb = "is" if len(names) == 1 else "are"
    return f"{', '.join(names)} {verb} not in the folder or archive being loaded"


def _explain_malformed_body(code: str, message: str, context: ErrorContext) -> str:
    if code.endswith("UNDECLARED_ENTITY"):
        return _explain_undefined_entity(message, context)
    if code == "NS_ERR_UNDEFINED_NAMESPACE" and not context.options.repair:
        return message + context.repair_hint("declares it")
    if fault := _repairable_fault(code, message, context):
        return f"{fault.description} ({message})" + context.repair_hint(fault.remedy)
    return message


def _explain_undefined_entity(message: str, context: ErrorContext) -> str:
    from xmlrel.reading.repair.entity_names import standard_entity

    quoted_name = re.search(r"'(.*)'", message)
    name = quoted_name[1] if quoted_name else ""
    cause = f"the entity &{name}; is not defined"
    if context.absent_dtds:
        cause += f", and the DTD {_describe_absence(context.absent_dtds)}"
    entity = standard_entity(name)
    # `repair` does not reach a reference that stands in the text of another entity.
    is_in_document = f"&{name};".encode() in context.before + context.after
    if context.options.repair or entity is None or not is_in_document:
        return f"{cause}; give its DTD with `dtd=FILE`"
    if context.absent_dtds:
        return f"{cause}; give its DTD with `dtd=FILE`, or read it as {entity.standard}'s with `repair=True`"
    return f"{cause}; `repair=True` reads it as {entity.standard}'s, or give its DTD with `dtd=FILE`"


def _repairable_fault(code: str, message: str, context: ErrorContext) -> _RepairableFault | None:
    """Return the fault behind an error, if it is one that `repair` mends."""
    if code == "ERR_INVALID_CHAR" or re.search(r"invalid (xml)?char|out of allowed range", message, re.IGNORECASE):
        return _invalid_character_fault(message, context)
    if "EntityRef" in message or code in _BAD_REFERENCE_CODES:
        return _BARE_AMPERSAND
    if code == "ERR_MISPLACED_CDATA_END":
        return _STRAY_CDATA_END
    if _is_bare_less_than(code, context):
        return _BARE_LESS_THAN
    if re.search(FORBIDDEN_CHARACTER, context.line):
        return _CONTROL
    return None


def _invalid_character_fault(message: str, context: ErrorContext) -> _RepairableFault:
    decimal = re.search(r"xmlChar value (\d+)", message)
    character_code = int(decimal[1]) if decimal else 0
    if character_code in _SURROGATE_CODES or re.search(r"0xD[89A-F]\w\w\b", message):
        return _SURROGATE
    if context.is_xml_1_1 and character_code in _XML_1_1_CONTROL_CODES:
        return _XML_1_1_CONTROL
    return _CONTROL


def _is_bare_less_than(code: str, context: ErrorContext) -> bool:
    """Whether the parser was misled by a `<` that `repair` would escape. It fails a little after that `<`."""
    from xmlrel.reading.repair.markup import MarkupRepairer

    is_in_attribute = code == "ERR_LT_IN_ATTRIBUTE"
    if not is_in_attribute and (not context.root_name or code == "ERR_TAG_NAME_MISMATCH"):
        return False
    # In an attribute, the last byte before the place may be the bare `<`, while the one sought begins the tag.
    searched = context.before[:-1] if is_in_attribute else context.before
    start = max(searched.rfind(b"<"), 0)
    markup = context.before[start:] + context.after
    if re.match(rb"<[^<>]*" + CONTROL_CHARACTER, markup):  # The control character is what spoils the tag.
        return False
    escaped = MarkupRepairer(Counter()).escape_stray_markup(markup)
    if is_in_attribute:
        _, _, after_bare_sign = markup[1:].partition(b"<")
        return bool(after_bare_sign) and escaped != markup
    return markup.startswith(b"<") and escaped.startswith(b"&lt;")
