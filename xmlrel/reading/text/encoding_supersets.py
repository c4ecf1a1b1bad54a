"""Read the characters that programs write under an encoding's label, but that only its common superset has.

A superset is asked only about bytes that the labelled encoding refuses. The two differ on a few others (Shift_JIS
8160 is U+301C, and U+FF5E in cp932), and those keep the label's meaning.
"""

import codecs
import functools

SUPERSETS = {
    "ascii": ("utf-8", "cp1252"),
    "gb2312": ("gb18030",),
    "gbk": ("gb18030",),
    "shift_jis": ("cp932",),
    "euc_kr": ("cp949",),
    "big5": ("cp950", "big5hkscs"),
    "cp950": ("big5hkscs",),
    "euc_jp": ("cp51932",),
    "tis-620": ("cp874",),
    "iso8859-11": ("cp874",),
}
"""The supersets of each codec, in the order in which they are tried."""

UNDECODABLE = "\udcff"
"""The mark for bytes that nothing can read. No decoder yields a lone surrogate otherwise."""

_MAX_CHARACTER_BYTES = 4
_EUC_BYTES = range(0xA1, 0xFF)
"""The bytes of a two-byte character in EUC-JP. They number the rows, and the cells in a row, of a square table."""
_SHIFT_JIS_LEADS = bytes([*range(0x81, 0xA0), *range(0xE0, 0xF0)])
_SHIFT_JIS_TRAILS = bytes([*range(0x40, 0x7F), *range(0x80, 0xFD)])


@functools.cache
def error_handler(codec: str, *, marks_undecodable: bool) -> str:
    """Register an error handler that tries the supersets of a codec, and return its name.

    The decoder must be given whole characters. What no superset reads is an error, or else becomes UNDECODABLE.
    """

    def handle(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeDecodeError)
        for superset in SUPERSETS.get(codec, ()):
            for length in range(1, _MAX_CHARACTER_BYTES + 1):
                end = error.start + length
                if character := _decode_character(error.object[error.start : end], superset):
                    return character, end
        if marks_undecodable:
            return UNDECODABLE, error.end
        raise error

    name = f"xmlrel-{codec}-{marks_undecodable}"
    codecs.register_error(name, handle)
    return name


def _decode_character(data: bytes, superset: str) -> str | None:
    """Return the character that these bytes are in a superset, or None if they are none."""
    if superset == "gb18030" and data == b"\x80":  # Windows puts the euro sign there.
        return "€"
    if superset == "cp51932":
        return _decode_cp51932(data)
    if superset == "cp932" and len(data) == 1:
        return None  # cp932 reads the bytes that it does not define as a control or as private characters.
    try:
        return data.decode(superset)
    except UnicodeError:
        return None


def _decode_cp51932(data: bytes) -> str | None:
    """Decode a character of cp51932, which Python lacks. It has the characters of cp932, arranged as in EUC-JP."""
    match list(data):
        case [row, cell] if row in _EUC_BYTES and cell in _EUC_BYTES:
            index = _EUC_BYTES.index(row) * len(_EUC_BYTES) + _EUC_BYTES.index(cell)
            lead, trail = divmod(index, len(_SHIFT_JIS_TRAILS))
            return _decode_character(bytes([_SHIFT_JIS_LEADS[lead], _SHIFT_JIS_TRAILS[trail]]), "cp932")
    return None
