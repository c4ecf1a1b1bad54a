"""The string functions that walk a whole text, written so that the walk happens inside Python's own C loops."""

from collections.abc import Callable
from functools import cache, lru_cache


def normalize_space(text: str) -> str:
    return _fastest_collapse()(text)


@cache
def _fastest_collapse() -> Callable[[str], str]:
    from xmlrel import compiled

    fast = compiled.load("strings")
    return fast.collapse_spaces if fast else collapse_spaces


def collapse_spaces(text: str) -> str:
    """XML has four white space characters, which is fewer than str.split() knows."""
    text = text.replace("\n", " ").replace("\t", " ").replace("\r", " ").strip(" ")
    while len(shorter := text.replace("  ", " ")) < len(text):
        text = shorter
    return text


def translate(text: str, old: str, new: str) -> str:
    # The cache must not keep long texts alive, and these come from the data: translate('abc', ., '').
    return (_kept_translator if len(old) + len(new) < 1_000 else _translator)(old, new)(text)


def _translator(old: str, new: str) -> Callable[[str], str]:
    # Built backwards, so that the first occurrence of a repeated character decides.
    table = {ord(old[i]): new[i : i + 1] for i in reversed(range(len(old)))}
    if old.isascii() and new.isascii():
        # In UTF-8 an ASCII byte is never part of another character, and bytes are translated without a dict.
        dropped = bytes(code for code, to in table.items() if not to)
        swaps = bytes.maketrans(bytes(code for code, to in table.items() if to), "".join(table.values()).encode())
        return lambda text: (
            text.encode("utf-8", "surrogatepass").translate(swaps, dropped).decode("utf-8", "surrogatepass")
        )
    changes = [(chr(code), to) for code, to in table.items() if to != chr(code)]
    if {to for _, to in changes}.intersection(was for was, _ in changes):
        return lambda text: text.translate(table)

    def in_passes(text: str) -> str:
        """No pass changes what another wrote. One costs about as much as looking up two characters."""
        if len(text) < 2 * len(changes):
            return text.translate(table)
        for was, to in changes:
            text = text.replace(was, to)
        return text

    return in_passes


_kept_translator = lru_cache(64)(_translator)
