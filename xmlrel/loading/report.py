"""What a load tells its caller."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

_MANY_NOTES = 1000
_MORE_NOTES = f"There were more notes than these {_MANY_NOTES:,}."


@dataclass
class LoadReport:
    """What a load did."""

    documents: list[str] = field(default_factory=list)
    """The names of the documents loaded."""
    elements: int = 0
    replaced: int = 0
    ignored: int = 0
    """How many files in folders and archives were not XML, or were left out by `include`."""
    skipped: list[str] = field(default_factory=list)
    """With `skip_bad`, the error of each document that was left out."""
    repaired_characters: int = 0
    repaired_ampersands: int = 0
    repairs: dict[str, int] = field(default_factory=dict)
    """How many repairs of each kind were made, those two kinds included."""
    notes: list[str] = field(default_factory=list)
    """What the user should know of a load that succeeded, such as that a DTD was passed over."""
    dropped: dict[str, int] = field(default_factory=dict)
    """How many elements or attributes each path of `drop` left out."""
    added_documents: list[str] = field(default_factory=list)
    """Those of `documents` that replaced none."""
    removed_documents: list[str] = field(default_factory=list)
    """With `sync`, those whose files have gone."""
    unchanged: int = 0
    """With `sync`, how many documents were left as they were."""
    needed: dict[str, frozenset[str]] = field(default_factory=dict, repr=False)
    """For each file that had any, the paths at which its DTD and its includes were sought."""

    @property
    def added(self) -> int:
        return len(self.added_documents)

    @property
    def removed(self) -> int:
        return len(self.removed_documents)

    def add_counts(self, repairs: Mapping[str, int], dropped: Mapping[str, int]) -> None:
        for totals, counts in ((self.repairs, repairs), (self.dropped, dropped)):
            for key, count in counts.items():
                totals[key] = totals.get(key, 0) + count
        self.repaired_characters += repairs.get("control character", 0)
        self.repaired_ampersands += repairs.get("bare ampersand", 0)

    def add_needed(self, origin: str, paths: frozenset[str]) -> None:
        self.needed[origin] = self.needed[origin] | paths if origin in self.needed else paths

    def add_notes(self, notes: Iterable[str]) -> None:
        """Each is kept once, and their number is bounded."""
        for note in notes:
            if len(self.notes) <= _MANY_NOTES and note not in self.notes:
                self.notes.append(note if len(self.notes) < _MANY_NOTES else _MORE_NOTES)
