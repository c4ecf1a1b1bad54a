"""What an engine chose for each hop and join, kept for `explain`."""

from xmlrel.plan.nodes import Hop, Join


class Notes:
    def __init__(self) -> None:
        self._notes: dict[Hop | Join, dict[str, None]] = {}

    def add(self, hop: Hop | Join, note: str) -> None:
        self._notes.setdefault(hop, {})[note] = None

    def merge(self, other: "Notes", prefix: str) -> None:
        for hop in other._notes:
            self.add(hop, prefix + other.of(hop))

    def of(self, hop: Hop | Join) -> str:
        return ", ".join(self._notes.get(hop, ()))
