"""Make the names of columns and tables differ in more than case, as SQL, spreadsheets and some file systems need."""

from collections.abc import Iterable, Sequence


class UniqueNames:
    """Hands out names, each once. A name that is taken already gets a number: `id`, `id_2`, `id_3`."""

    def __init__(self, taken: Iterable[str] = (), *, reserved: Iterable[str] = ()) -> None:
        """The `reserved` names are handed out only to a caller that asks for them, and are never made by numbering."""
        self._taken = set(map(str.casefold, taken))
        self._reserved = set(map(str.casefold, reserved))
        self._last_numbers: dict[str, int] = {}

    def take(self, *candidates: str) -> str:
        """Return the first candidate that is free, or else the last with a number. The result is then taken."""
        free = (candidate for candidate in candidates if candidate.casefold() not in self._taken)
        name = next(free, None)
        if name is None:
            name = self._numbered(candidates[-1])
        self._taken.add(name.casefold())
        return name

    def _numbered(self, stem: str) -> str:
        number = self._last_numbers.get(stem.casefold(), 1)
        while True:
            number += 1
            name = f"{stem}_{number}"
            if name.casefold() not in self._taken and name.casefold() not in self._reserved:
                self._last_numbers[stem.casefold()] = number
                return name


def make_unique(names: Sequence[str], *, taken: Iterable[str]) -> list[str]:
    """Number the names that are taken or come again. Any other stays as it is, even if it is like `id_2`."""
    unique_names = UniqueNames(taken, reserved=names)
    return [unique_names.take(name) for name in names]
