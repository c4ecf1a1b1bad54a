"""Put libxml2's complaints in words that name the cause and the option that helps."""

import re

from xmlrel.model import MAX_DEPTH
from xmlrel.reading.decoding import misfit

TOO_MUCH_EXPANSION = "entities or default attributes expand past the limit of five times the size of the file"
TOO_DEEP = f"elements are nested more than {MAX_DEPTH:,} deep, which is the limit"
_REPAIR_CHARACTER = "a control character, which XML does not allow ({}); --repair replaces it with U+FFFD"
_REPAIR_AMPERSAND = "a bare '&', which XML writes as '&amp;' ({}); --repair escapes it"


def explain(code: str, message: str, *, in_dtd: bool, codec: str | None, absent: list[str], rest: bytes) -> str:
    """`code` is libxml2's name for the error, `absent` the DTDs not found, and `rest` the input near the error."""
    message = message.strip().replace("(null)", code.removeprefix("ERR_").replace("_", " ").lower())
    if code == "ERR_INVALID_ENCODING" or "not proper UTF-8" in message:
        return misfit(codec)
    if code == "ERR_UNSUPPORTED_ENCODING":
        return f"{message}; name the file's real encoding with --encoding"
    if code == "ERR_ENTITY_LOOP" or "amplification" in message or "entity nesting" in message:
        return TOO_MUCH_EXPANSION
    if code == "ERR_RESOURCE_LIMIT" and "depth" in message:
        return TOO_DEEP
    if in_dtd and absent:
        return (
            f"the DTD is malformed ({message}), perhaps because {absent[0]} is not in the document's folder; "
            "give the whole DTD with --dtd FILE, or load the document without it with --ignore-dtd"
        )
    if in_dtd:
        return f"the DTD is malformed ({message}); --ignore-dtd loads the document without it"
    if code.endswith("UNDECLARED_ENTITY"):
        name = re.search(r"'(.*)'", message)
        missing = f", and the DTD {absent[0]} is not in the document's folder" if absent else ""
        return f"the entity &{name[1] if name else ''}; is not defined{missing}; give its DTD with --dtd FILE"
    if code == "ERR_INVALID_CHAR" or re.search(r"invalid (xml)?char|out of allowed range", message, re.IGNORECASE):
        return _REPAIR_CHARACTER.format(message)
    if "EntityRef" in message or code in ("ERR_INVALID_CHARREF", "ERR_INVALID_DEC_CHARREF", "ERR_INVALID_HEX_CHARREF"):
        return _REPAIR_AMPERSAND.format(message)
    if code in ("ERR_DOCUMENT_END", "ERR_RESERVED_XML_NAME"):
        return f"there is more after the root element ({message}); --multi loads several documents from one file"
    if re.search(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", rest):
        return _REPAIR_CHARACTER.format(message)
    return message


def is_harmless(code: str) -> bool:
    """Whether a complaint is about validity or the spelling of a URI, and so loses nothing of the document."""
    return code.startswith("DTD_") or code in ("WAR_NS_URI", "WAR_NS_URI_RELATIVE", "ERR_INVALID_URI")
