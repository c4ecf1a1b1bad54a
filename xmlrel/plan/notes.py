"""What an engine chose for each hop and join, kept for `explain`."""

from xmlrel.plan.nodes import Hop, Join


class Notes:
    """The methods that were chosen for each hop and join of one plan, in order and without repeats."""

    def __init__(self) -> None:
        self._notes: dict[Hop | Join, dict[str, None]] = {}  # Each inner dict is an ordered set.

    def add(self, hop: Hop | Join, note: str) -> None:
        self._notes.setdefault(hop, {})[note] = None

    def merge(self, other: "Notes", prefix: str) -> None:
        """Add the notes of another engine, with a prefix before those of each hop."""
        for hop in other._notes:
            self.add(hop, prefix + other.of(hop))

    def of(self, hop: Hop | Join) -> str:
        """Return the notes on a hop or join, separated by commas."""
        return ", ".join(self._notes.get(hop, ()))
