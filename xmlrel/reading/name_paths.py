"""Parse and match the paths of names that `drop` and `split` take, such as `revision/text`.

Unlike an XPath, such a path can be matched at a start tag, before any more of the document is read.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from xmlrel.errors import UsageError

DEAD_STATE = 0
"""The matcher's state at a node below which no path can match."""

_NAME = r"\*|(?![-.0-9])[-.\w\u00b7\u00c0-\U000effff]+"
_STEP = rf"(?P<slashes>//?)(?P<at_sign>@?)(?:(?P<prefix>{_NAME}):)?(?P<local>{_NAME})"

_PathProgress = tuple[str, int]
"""A path, and how many of its steps have been matched."""


class NameStep(NamedTuple):
    """One step of a path of names. The prefix and the local name may each be `*`."""

    at_any_depth: bool
    is_attribute: bool
    prefix: str
    local: str

    def matches(self, prefix: str, local: str, *, is_attribute: bool) -> bool:
        """Whether the step selects an element or attribute that is written with this prefix and local name."""
        return self.is_attribute == is_attribute and self.prefix in ("*", prefix) and self.local in ("*", local)


def parse_name_path(path: str, option: str) -> list[NameStep]:
    """Return the steps of a path. One that does not begin with `/` may begin at any depth.

    `option` is how errors name the option that the path was given for.
    """
    if not isinstance(path, str):
        raise UsageError(f"{option} takes a path of names as a string, not {type(path).__name__}")
    absolute_path = path.strip()
    if not absolute_path.startswith("/"):
        absolute_path = "//" + absolute_path
    matches = list(re.finditer(_STEP, absolute_path))
    is_all_steps = "".join(match[0] for match in matches) == absolute_path
    has_step_below_attribute = any(match["at_sign"] for match in matches[:-1])
    if not is_all_steps or has_step_below_attribute:
        raise UsageError(
            f"{option} takes a path of names, such as revision/text, /site/people or @user, and {path!r} is not one"
        )
    return [_parse_step(match) for match in matches]


def _parse_step(match: re.Match[str]) -> NameStep:
    default_prefix = "*" if match["local"] == "*" else ""
    return NameStep(
        at_any_depth=match["slashes"] == "//",
        is_attribute=bool(match["at_sign"]),
        prefix=match["prefix"] or default_prefix,
        local=match["local"],
    )


class NamePathMatcher:
    """A finite automaton that matches several paths against names as they are written. It is built as it is used.

    A state is a number. It is negative at a node that some path matches, and nothing is matched below that node.
    """

    def __init__(self, paths: Iterable[str], option: str) -> None:
        self._steps_by_path = {path: parse_name_path(path, option) for path in paths}
        self._progress_by_state: list[frozenset[_PathProgress]] = [frozenset()]
        self._state_by_progress = {self._progress_by_state[DEAD_STATE]: DEAD_STATE}
        self._transitions: dict[tuple[int, bool, str, str], int] = {}
        self.start = self._state_for((path, 0) for path in self._steps_by_path)
        """The state at the document node."""
        self.has_attributes = any(steps[-1].is_attribute for steps in self._steps_by_path.values())
        """Whether any path ends in an attribute."""

    def move(self, state: int, *, is_attribute: bool, prefix: str, local: str) -> int:
        """Return the state at a child or an attribute of a node that has `state`."""
        key = (state, is_attribute, prefix, local)
        next_state = self._transitions.get(key)
        if next_state is None:
            next_state = self._follow(state, prefix, local, is_attribute=is_attribute)
            self._transitions[key] = next_state
        return next_state

    def matched(self, state: int) -> list[str]:
        """Return the paths that match at a negative state."""
        return sorted(path for path, _ in self._progress_by_state[-state])

    def _follow(self, state: int, prefix: str, local: str, *, is_attribute: bool) -> int:
        """Work out a transition that has not been taken before."""
        progress = []
        for path, steps_done in self._progress_by_state[state]:
            step = self._steps_by_path[path][steps_done]
            if step.at_any_depth:
                progress.append((path, steps_done))
            if step.matches(prefix, local, is_attribute=is_attribute):
                progress.append((path, steps_done + 1))
        complete = [(path, steps_done) for path, steps_done in progress if steps_done == len(self._steps_by_path[path])]
        return -self._state_for(complete) if complete else self._state_for(progress)

    def _state_for(self, progress: Iterable[_PathProgress]) -> int:
        key = frozenset(progress)
        if key not in self._state_by_progress:
            self._state_by_progress[key] = len(self._progress_by_state)
            self._progress_by_state.append(key)
        return self._state_by_progress[key]
