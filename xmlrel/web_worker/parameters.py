"""The parameters of a request, and the page of results that they ask for."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from xmlrel.errors import UsageError

T = TypeVar("T")
JsonObject = dict[str, Any]

_DEFAULT_PAGE_ITEMS = 20
_MAX_PAGE_ITEMS = 200
_MAX_TEXT_CHARACTERS = 2_000


class RequestParameters:
    """The query string of a request, in which a name may be repeated. An empty value counts as none."""

    def __init__(self, pairs: Sequence[Sequence[str]]) -> None:
        self._pairs = pairs

    def all(self, name: str) -> list[str]:
        """Return every value of a parameter, even an empty one."""
        return [value for key, value in self._pairs if key == name]

    def get(self, name: str) -> str | None:
        """Return the first value of a parameter, or None."""
        return next(filter(None, self.all(name)), None)

    def require(self, name: str) -> str:
        """Return the first value of a parameter, or raise UsageError."""
        value = self.get(name)
        if value is None:
            raise UsageError(f"give the {name} to ask for")
        return value

    def is_set(self, name: str) -> bool:
        """Whether a switch is given, and is neither `0` nor `false`."""
        return self.get(name) not in (None, "0", "false")

    @property
    def results_needed(self) -> int:
        """How many results, counted from the first, fill the page and show whether there is another."""
        return self._offset + self._limit + 1

    def page(self, results: Iterable[T]) -> tuple[list[T], JsonObject]:
        """Return the results on the page, and the page's `offset` and `has_more`."""
        with_one_more = list(islice(results, self._offset, self.results_needed))
        return with_one_more[: self._limit], {"offset": self._offset, "has_more": len(with_one_more) > self._limit}

    @property
    def _offset(self) -> int:
        return self._whole_number("offset", default=0)

    @property
    def _limit(self) -> int:
        return min(self._whole_number("limit", default=_DEFAULT_PAGE_ITEMS), _MAX_PAGE_ITEMS)

    def _whole_number(self, name: str, *, default: int) -> int:
        text = self.get(name)
        if text is None:
            return default
        if not re.fullmatch("[0-9]{1,15}", text):
            raise UsageError(f"the {name} is a whole number, not {text!r}")
        return int(text)


def shortened(text: str, max_characters: int = _MAX_TEXT_CHARACTERS) -> str:
    """Return a text as a page shows it: cut and marked with an ellipsis if it is long."""
    return text if len(text) <= max_characters else text[:max_characters] + "…"
