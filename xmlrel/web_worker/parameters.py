"""The parameters of a request, and the page of results that they ask for."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from xmlrel.errors import UsageError

T = TypeVar("T")
_LONGEST_PAGE = 200
_LONGEST_TEXT = 2_000


class Asked:
    def __init__(self, parameters: Sequence[Sequence[str]]) -> None:
        self._parameters = parameters

    def all(self, name: str) -> list[str]:
        return [value for key, value in self._parameters if key == name]

    def get(self, name: str) -> str | None:
        """An empty value is none."""
        return next(filter(None, self.all(name)), None)

    def flag(self, name: str) -> bool:
        return self.get(name) not in (None, "0", "false")

    def __getitem__(self, name: str) -> str:
        if (value := self.get(name)) is None:
            raise UsageError(f"give the {name} to ask for")
        return value

    @property
    def offset(self) -> int:
        return self._number("offset", 0)

    @property
    def limit(self) -> int:
        return min(self._number("limit", 20), _LONGEST_PAGE)

    @property
    def needed(self) -> int:
        """How many results fill the page, and tell whether there is another."""
        return self.offset + self.limit + 1

    def page(self, results: Iterable[T]) -> tuple[list[T], dict[str, Any]]:
        """The page's results, and its `offset` and `has_more`."""
        found = list(islice(results, self.offset, self.needed))
        return found[: self.limit], {"offset": self.offset, "has_more": len(found) > self.limit}

    def _number(self, name: str, default: int) -> int:
        if not re.fullmatch("[0-9]{1,15}", written := self.get(name) or str(default)):
            raise UsageError(f"the {name} is a whole number, not {written!r}")
        return int(written)


def shortened(text: str, length: int = _LONGEST_TEXT) -> str:
    return text if len(text) <= length else text[:length] + "…"
