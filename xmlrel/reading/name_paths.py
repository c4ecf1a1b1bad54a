"""Paths of names, such as `revision/text`, which can be matched at a start tag, before any more is read."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from xmlrel.errors import UsageError

NOWHERE = 0
"""The state from which no path can match."""

_NAME = r"\*|(?![-.0-9])[-.\w\u00b7\u00c0-\U000effff]+"
_STEP = rf"(//?)(@?)(?:({_NAME}):)?({_NAME})"


class Step(NamedTuple):
    """Either part of the name may be `*`."""

    at_any_depth: bool
    is_attribute: bool
    prefix: str
    local: str


def steps_of(path: str, option: str) -> list[Step]:
    """A path that does not begin with `/` may begin anywhere. `option` is named in the errors."""
    if not isinstance(path, str):
        raise UsageError(f"{option} takes a path of names as a string, not {type(path).__name__}")
    whole = path.strip() if path.lstrip().startswith("/") else "//" + path.strip()
    found = list(re.finditer(_STEP, whole))
    if "".join(match[0] for match in found) != whole or any(match[2] for match in found[:-1]):
        raise UsageError(
            f"{option} takes a path of names, such as revision/text, /site/people or @user, and {path!r} is not one"
        )
    return [Step(m[1] == "//", bool(m[2]), m[3] or ("*" if m[4] == "*" else ""), m[4]) for m in found]


class NamePathMatcher:
    """An automaton over names as they are written, built as far as it is used.

    A state is a number. It is negative at a node that some path matches, and nothing is matched below that node.
    """

    def __init__(self, paths: Iterable[str], option: str) -> None:
        self._paths = {path: steps_of(path, option) for path in paths}
        self._awaited: list[frozenset[tuple[str, int]]] = [frozenset()]
        self._states = {self._awaited[NOWHERE]: NOWHERE}
        self._moves: dict[tuple[int, bool, str, str], int] = {}
        self.start = self._state((path, 0) for path in self._paths)
        """The state at the document node."""
        self.has_attributes = any(steps[-1].is_attribute for steps in self._paths.values())

    def move(self, state: int, is_attribute: bool, prefix: str, local: str) -> int:
        """The state at a child or an attribute of a node that has `state`."""
        if (found := self._moves.get(key := (state, is_attribute, prefix, local))) is None:
            awaited = []
            for path, index in self._awaited[state]:
                step = self._paths[path][index]
                if step.at_any_depth:
                    awaited.append((path, index))
                if step.is_attribute == is_attribute and step.prefix in ("*", prefix) and step.local in ("*", local):
                    awaited.append((path, index + 1))
            ended = [(path, index) for path, index in awaited if index == len(self._paths[path])]
            found = self._moves[key] = -self._state(ended) if ended else self._state(awaited)
        return found

    def matched(self, state: int) -> list[str]:
        """The paths that match at a negative state."""
        return sorted(path for path, _ in self._awaited[-state])

    def _state(self, awaited: Iterable[tuple[str, int]]) -> int:
        if (key := frozenset(awaited)) not in self._states:
            self._states[key] = len(self._awaited)
            self._awaited.append(key)
        return self._states[key]
