"""Decide, without parsing, what a sync has to load and to remove.

Documents are matched to files by where they came from, and not by name, which depends on the current folder.
Any doubt leads to loading a file again, and never to a removal. Only an edit that is newer than the file outweighs it.
"""

import fnmatch
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, NamedTuple

from xmlrel.errors import LoadError, UsageError
from xmlrel.reading.sources.discover import Input, bound_to_process, find_inputs, storable
from xmlrel.reading.sources.office_files import is_office
from xmlrel.reading.sync.fingerprints import Edited, Fingerprint, Fingerprinter, enclosing


class SourcedDocument(NamedTuple):
    """A stored document, and what it was loaded from."""

    name: str
    source: str
    """Empty if it came from a stream."""
    fingerprint: Fingerprint | None
    edited: int = Edited.NO

    @property
    def stem(self) -> str:
        """The name without the numbers that it has among the documents of one file."""
        number = re.search(r"(#\d+)?#\d+$", self.name)
        if not number or self.source.endswith(number[0]):
            return self.name
        return self.name[: number.end(1) if number[1] and self.source.endswith(number[1]) else number.start()]


class SyncScope(NamedTuple):
    """The sources that a sync was given."""

    sources: list[tuple[str, Callable[[str], bool]]]
    """Each as it was typed, with a test of whether an origin lies in it."""
    name: str | None


def find_scope(sources: Any, name: str | None) -> tuple[list[Input], SyncScope]:
    is_one = isinstance(sources, str | bytes) or hasattr(sources, "read") or not isinstance(sources, Iterable)
    each = [sources] if is_one else list(sources)
    are_paths = all(isinstance(source, str | os.PathLike) for source in each)
    if not are_paths or any(map(bound_to_process(), inputs := find_inputs(each, name))):
        raise UsageError(
            "`sync=True` takes files, folders, globs and archives; for a stream, use `name=` and `replace=True`"
        )
    return inputs, SyncScope([(path, _test(path)) for path in map(os.fspath, each)], name and storable(name))


def _test(source: str) -> Callable[[str], bool]:
    if os.path.exists(source):
        top = storable(os.path.abspath(source))
        return lambda origin: (origin + os.sep).startswith(os.path.join(top, ""))
    here = re.sub(r"[*?[]", r"[\g<0>]", os.getcwd())
    pattern = PurePath(storable(os.path.normpath(os.path.join(here, os.path.expanduser(source))))).parts
    return lambda origin: _begins_with(PurePath(origin).parts, pattern)


def _begins_with(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether a glob matches a path or a folder above it. As in the shell, no wildcard matches a leading dot."""
    if not pattern or not parts:
        return not pattern
    is_hidden = parts[0].startswith(".") and not pattern[0].startswith(".")
    if pattern[0] == "**":
        return _begins_with(parts, pattern[1:]) or (not is_hidden and _begins_with(parts[1:], pattern))
    return not is_hidden and fnmatch.fnmatch(parts[0], pattern[0]) and _begins_with(parts[1:], pattern[1:])


def is_included(document: SourcedDocument, include: Sequence[str]) -> bool:
    """Whether a load with these patterns of `include` would take the document's file."""
    names = [document.stem, *filter(is_office, enclosing(document.stem))]
    return not include or any(fnmatch.fnmatchcase("/" + name, "*/" + pattern) for name in names for pattern in include)


def is_gone(origin: str) -> bool:
    """Whether a file, or the archive that held it, has gone. A path that merely cannot be reached has not."""
    try:
        os.lstat(origin)
    except (FileNotFoundError, NotADirectoryError):
        return not any(map(os.path.isfile, enclosing(origin)))
    except OSError:
        pass
    return False


@dataclass
class SyncPlan:
    """What a sync has to do."""

    inputs: list[Input] = field(default_factory=list)
    """Those to read."""
    passed_over: set[str] = field(default_factory=set)
    """The origins in them that have not changed."""
    renewed: dict[str, tuple[str, list[SourcedDocument]]] = field(default_factory=dict)
    """For each origin that has changed, what errors call it, and its documents."""
    vanished: list[SourcedDocument] = field(default_factory=list)
    unchanged: list[SourcedDocument] = field(default_factory=list)
    kept: Counter[str] = field(default_factory=Counter)
    """For each file, how many of its documents are unchanged."""
    ignored: int = 0
    """How many files hold no XML."""

    @property
    def replaceable(self) -> list[SourcedDocument]:
        """The stored documents of the origins that have changed."""
        return [document for _, documents in self.renewed.values() for document in documents]


class SyncPlanner:
    """Compares the stored documents with the files of a sync."""

    def __init__(self, scope: SyncScope, examiner: Fingerprinter, include: Sequence[str], *, undo_edits: bool) -> None:
        self._scope, self._examiner, self._include, self._undo_edits = scope, examiner, include, undo_edits
        self._changes = SyncPlan()
        self._present: list[str] = []
        self._errors: dict[str, LoadError] = {}

    def changes(self, held: Iterable[SourcedDocument]) -> SyncPlan:
        by_file: dict[str, list[SourcedDocument]] = {}
        own = [document for document in held if document.source and self._is_own(document)]
        for document in own:
            if file := self._examiner.file_of(document.source):
                by_file.setdefault(file, []).append(document)
            elif is_gone(document.source):
                self._changes.vanished.append(document)
        for file in self._examiner.files:
            self._compare(file, by_file.get(file, []))
        for source, holds in self._scope.sources:
            if not any(map(holds, self._present)) and any(holds(document.source) for document in own):
                raise next((error for file, error in self._errors.items() if holds(file)), _empty(source))
        return self._changes

    def _is_own(self, document: SourcedDocument) -> bool:
        name, source = self._scope.name, document.source
        return (
            (name is None or (document.stem + "/").startswith(name.rstrip("/") + "/"))
            and is_included(document, self._include)
            and bool(self._examiner.file_of(source) or any(holds(source) for _, holds in self._scope.sources))
        )

    def _usable(self, documents: list[SourcedDocument]) -> list[Fingerprint]:
        """Their fingerprints, or none unless all were loaded as they would be now."""
        if self._undo_edits and any(document.edited for document in documents):
            return []
        prints = [document.fingerprint for document in documents]
        good = [each for each in prints if each and self._examiner.is_shaped_alike(each)]
        return good if len(good) == len(prints) else []

    def _has_newer_edits(self, file: str, documents: list[SourcedDocument]) -> bool:
        """Whether documents that were loaded without a fingerprint have been edited since their file last changed."""
        times = [document.fingerprint.first_edit for document in documents if document.fingerprint]
        earliest = min(filter(None, times), default=None)
        return earliest is not None and not self._undo_edits and self._examiner.is_untouched_since(file, earliest)

    def _compare(self, file: str, documents: list[SourcedDocument]) -> None:
        examiner, changes, given = self._examiner, self._changes, self._examiner.files[file]
        prints = self._usable(documents)
        if prints and all(
            (old.file_documents, old.include) == (len(prints), examiner.include) and examiner.is_same_file(file, old)
            for old in prints
        ):
            changes.unchanged += documents
            self._present.append(file)
            return
        sources, errors, _ = examiner.contents(file)
        if documents and not sources and not errors:
            raise _empty(given.name)
        by_origin: dict[str, list[SourcedDocument]] = {}
        for document in documents:
            by_origin.setdefault(document.source, []).append(document)
        are_same = [self._compare_source(file, key, *sources[key], by_origin.pop(key, [])) for key in sources]
        if errors:
            self._errors[file] = errors[0]
        else:
            changes.vanished += (document for gone in by_origin.values() for document in gone)
        if sources:
            self._present.append(file)
        if errors or not all(are_same) or (given.asked_for and not sources):
            changes.inputs.append(given)
        elif not sources:
            changes.ignored += 1

    def _compare_source(
        self, file: str, origin: str, name: str, digest: str | None, documents: list[SourcedDocument]
    ) -> bool:
        """Return whether it is unchanged. Of several copies under different names, one is kept current."""
        if not documents:
            return False
        stem = name if any(document.stem == name for document in documents) else documents[0].stem
        documents = [document for document in documents if document.stem == stem]
        prints = self._usable(documents)
        is_same = digest and prints and all((old.digest, old.documents) == (digest, len(prints)) for old in prints)
        if is_same or self._has_newer_edits(file, documents):
            self._changes.unchanged += documents
            self._changes.kept[file] += len(documents)
            self._changes.passed_over.add(origin)
            return True
        self._changes.renewed[origin] = name, documents
        return False


def _empty(source: str) -> LoadError:
    return LoadError(
        f"{source}: no XML is found there any more, so nothing was changed. "
        "If its documents are meant to go, drop them with 'xmlrel remove'"
    )
