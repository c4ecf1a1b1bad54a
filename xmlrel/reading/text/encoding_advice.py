"""Judge bytes that do not fit a file's encoding, and say which option is likely to help."""

import re

_WINDOWS_FORMS = {"iso8859-1": "cp1252", "iso8859-9": "cp1254", "tis-620": "cp874", "iso8859-11": "cp874"}
"""Encodings that read the bytes 80 to 9F as control characters, and their Windows forms, which have punctuation."""
_C1_CONTROL_BYTES = bytes(range(0x80, 0xA0))
_PARTIAL_CHARACTER_BYTES = 3
"""The most bytes at either end of a block of UTF-8 that can be part of a character that is cut off."""
_THREE_BYTE_CHARACTER = rb"[\xe0-\xef][\x80-\xbf]{2}"
_CESU_8_PAIR = rb"\xed[\xa0-\xaf][\x80-\xbf]\xed[\xb0-\xbf]"
_STRAY_BYTES_PER_RUN = 16
"""Text is taken not to be in a Latin alphabet if it has a run of four stray bytes for fewer strays than this."""
_NAME_THE_ENCODING = "name the file's real encoding with `encoding=`"


def mislabelling_note(codec: str, data: bytes) -> str | None:
    """Return a note if bytes that could be decoded still suggest that the file is in another encoding."""
    if codec == "ascii" and not data.isascii():
        return (
            "it is labelled ASCII and has other bytes, which were read as UTF-8 where they fit and else as cp1252; "
            "if they are neither, name the real encoding with `encoding=`"
        )
    if codec in _WINDOWS_FORMS and _has_c1_controls(data):
        likely_codec = "utf-8" if _looks_like_utf8(data) else _WINDOWS_FORMS[codec]
        return (
            f"it has bytes that its label, {codec.upper()}, makes control characters; "
            f"if they should be letters or punctuation, load it with `encoding={likely_codec!r}`"
        )
    return None


def is_mislabelled_utf8(data: bytes, codec: str) -> bool:
    """Whether bytes are UTF-8 and do not fit their label. A superset would often read those, as nonsense."""
    if data.isascii() or not re.search(_THREE_BYTE_CHARACTER, data) or not _looks_like_utf8(data):
        return False
    return "\ufffd" in data.decode(codec, "replace")


def explain_undecodable(codec: str | None, nearby: bytes, *, may_offer_repair: bool = False) -> str:
    """Return the cause of an error for bytes that do not fit the encoding. The `nearby` bytes decide the advice."""
    encoding = f"the encoding {codec.upper()}" if codec else "the encoding"
    if codec == "utf-8":
        advice = _advice_for_utf8(nearby, may_offer_repair=may_offer_repair)
    elif codec and not codec.startswith("utf-") and _looks_like_utf8(nearby):
        advice = "they fit UTF-8, so load the file with `encoding='utf-8'`"
    elif codec and may_offer_repair:
        advice = f"`repair=True` replaces them with U+FFFD, or {_NAME_THE_ENCODING}"
    else:
        advice = _NAME_THE_ENCODING
    return f"these bytes do not fit {encoding}; {advice}"


def _advice_for_utf8(nearby: bytes, *, may_offer_repair: bool) -> str:
    """Return the advice for a file that was read as UTF-8, and has stray bytes: ones that are part of no character."""
    name_another = f"{_NAME_THE_ENCODING}, such as cp1251, gbk or shift_jis"
    if not may_offer_repair:
        return name_another
    if re.search(_CESU_8_PAIR, nearby):
        return "they are UTF-16 surrogates (CESU-8), which `repair=True` joins"
    text = nearby.decode("utf-8", "surrogateescape")
    stray_bytes = len(re.findall("[\udc80-\udcff]", text))
    multibyte_characters = len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
    if multibyte_characters * 2 >= stray_bytes:
        return "the rest does, and `repair=True` reads only the stray bytes as cp1252"
    runs_of_four = len(re.findall("[\udc80-\udcff]{4}", text))
    if runs_of_four * _STRAY_BYTES_PER_RUN > stray_bytes:
        return name_another
    return f"`repair=True` reads them as cp1252 and keeps the rest; if the file is not Western, {_NAME_THE_ENCODING}"


def _has_c1_controls(data: bytes) -> bool:
    return not data.isascii() and len(data.translate(None, _C1_CONTROL_BYTES)) < len(data)


def _looks_like_utf8(data: bytes) -> bool:
    """Whether a block is UTF-8 and not just ASCII. Its ends are not judged, since they may be parts of characters."""
    margin = _PARTIAL_CHARACTER_BYTES
    is_valid = "\ufffd" not in data.decode("utf-8", "replace")[margin:-1]
    return is_valid and not data[margin:-margin].isascii()
