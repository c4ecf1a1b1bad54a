"""Read the characters that programs write under an encoding's label, but that only its common superset has.

A superset is asked only about bytes that the labelled encoding refuses. The two differ on a few others (Shift_JIS
8160 is U+301C, and U+FF5E in cp932), and those keep the label's meaning.
"""

import codecs
import functools

SUPERSETS = {
    "ascii": ("utf-8", "cp1252"), "gb2312": ("gb18030",), "gbk": ("gb18030",), "shift_jis": ("cp932",),
    "euc_kr": ("cp949",), "big5": ("cp950", "big5hkscs"), "cp950": ("big5hkscs",), "euc_jp": ("cp51932",),
    "tis-620": ("cp874",), "iso8859-11": ("cp874",),
}  # fmt: skip
WINDOWS_FORMS = {"iso8859-1": "cp1252", "iso8859-9": "cp1254", "tis-620": "cp874", "iso8859-11": "cp874"}
"""Encodings that read the bytes 80 to 9F as control characters, where their Windows forms have punctuation."""
UNREADABLE = "\udcff"
"""Stands for a byte that nothing can read. No decoder yields a lone surrogate otherwise."""


@functools.cache
def error_handler(codec: str, marks_unreadable: bool) -> str:
    """The name of a handler for `codec`, which must be given whole characters."""

    def handle(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeDecodeError)
        for superset in SUPERSETS.get(codec, ()):
            for end in range(error.start + 1, error.start + 5):
                if character := _character(error.object[error.start : end], superset):
                    return character, end
        if marks_unreadable:
            return UNREADABLE, error.end
        raise error

    name = f"xmlrel-{codec}-{marks_unreadable}"
    codecs.register_error(name, handle)
    return name


def _character(data: bytes, superset: str) -> str | None:
    if superset == "gb18030" and data == b"\x80":  # Windows puts it there.
        return "€"
    if superset == "cp51932":  # Python lacks it. It holds the characters of cp932, arranged as EUC-JP.
        if len(data) != 2 or min(data) < 0xA1 or max(data) > 0xFE:
            return None
        lead, trail = divmod((data[0] - 0xA1) * 94 + data[1] - 0xA1, 188)
        data = bytes([lead + (0x81 if lead < 0x1F else 0xC1), trail + (0x40 if trail < 0x3F else 0x41)])
        superset = "cp932"
    try:
        text = data.decode(superset)
    except UnicodeError:
        return None
    # cp932 reads the bytes that it does not define as a control or as private characters.
    return None if len(data) == 1 and superset == "cp932" else text
