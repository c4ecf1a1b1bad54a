"""Decide, without parsing, what a sync has to load and to remove.

Documents are matched to files by their origin, which is the absolute path that they came from, through any archives.
They are not matched by name, which depends on the current folder. Any doubt leads to loading a file again, and never
to a removal. Only an edit that is newer than the file outweighs doubt.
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
from xmlrel.model import storable
from xmlrel.reading.sources.discover import Input, find_inputs, list_sources, process_bound_test
from xmlrel.reading.sources.filetypes import matches_include
from xmlrel.reading.sources.office_files import is_office_file
from xmlrel.reading.sync.fingerprints import ContainedFile, Edited, Fingerprint, Fingerprinter, path_and_parents


class SourcedDocument(NamedTuple):
    """A stored document, and what it was loaded from."""

    name: str
    source: str
    """The document's origin. It is empty if the document came from a stream."""
    fingerprint: Fingerprint | None
    edited: int = Edited.NO

    @property
    def stem(self) -> str:
        """The name without the numbers, such as #2 or #2#5, that it has among the documents and pieces of one file.

        A number that the file's own name ends in stays.
        """
        numbers = re.search(r"(?P<first>#\d+)?#\d+$", self.name)
        if not numbers or self.source.endswith(numbers[0]):
            return self.name
        if numbers["first"] and self.source.endswith(numbers["first"]):
            return self.name[: numbers.end("first")]
        return self.name[: numbers.start()]


class _SyncSource(NamedTuple):
    """One file, folder or glob that a sync was given."""

    as_typed: str
    contains: Callable[[str], bool]
    """Tests whether an origin lies in it."""


class SyncScope(NamedTuple):
    """The sources that a sync was given, and the name, if any, that it gives them."""

    sources: list[_SyncSource]
    name: str | None


def find_scope(sources: Any, name: str | None) -> tuple[list[Input], SyncScope]:
    """Return the inputs of a sync and its scope. Streams are refused, since they cannot be compared later."""
    listed = list_sources(sources)
    are_paths = all(isinstance(source, str | os.PathLike) for source in listed)
    inputs = find_inputs(listed, name) if are_paths else []
    if not are_paths or any(map(process_bound_test(), inputs)):
        raise UsageError(
            "`sync=True` takes files, folders, globs and archives; for a stream, use `name=` and `replace=True`"
        )
    sync_sources = [_SyncSource(path, _containment_test(path)) for path in map(os.fspath, listed)]
    return inputs, SyncScope(sync_sources, storable(name) if name else None)


def _containment_test(source: str) -> Callable[[str], bool]:
    """Return a test of whether an origin lies in a file, a folder or the matches of a glob."""
    if os.path.exists(source):
        prefix = os.path.join(storable(os.path.abspath(source)), "")
        return lambda origin: (origin + os.sep).startswith(prefix)
    escaped_current_folder = re.sub(r"[*?[]", r"[\g<0>]", os.getcwd())
    absolute_glob = os.path.normpath(os.path.join(escaped_current_folder, os.path.expanduser(source)))
    glob_parts = PurePath(storable(absolute_glob)).parts
    return lambda origin: _matches_start(PurePath(origin).parts, glob_parts)


def _matches_start(path_parts: Sequence[str], glob_parts: Sequence[str]) -> bool:
    """Whether a glob matches a path or a folder above it. As in the shell, no wildcard matches a leading dot."""
    if not glob_parts:
        return True
    if not path_parts:
        return False
    name, *rest_of_path = path_parts
    pattern, *rest_of_glob = glob_parts
    is_hidden = name.startswith(".") and not pattern.startswith(".")
    if pattern == "**":
        return _matches_start(path_parts, rest_of_glob) or (not is_hidden and _matches_start(rest_of_path, glob_parts))
    return not is_hidden and fnmatch.fnmatch(name, pattern) and _matches_start(rest_of_path, rest_of_glob)


def is_included(document: SourcedDocument, include: Sequence[str]) -> bool:
    """Whether a load with these patterns of `include` would take the document's file."""
    if not include:
        return True
    names = [document.stem, *filter(is_office_file, path_and_parents(document.stem))]
    return any(matches_include(name, pattern) for name in names for pattern in include)


def is_gone(origin: str) -> bool:
    """Whether a file, or the archive that held it, has gone. A path that merely cannot be reached has not."""
    try:
        os.lstat(origin)
    except (FileNotFoundError, NotADirectoryError):
        return not any(map(os.path.isfile, path_and_parents(origin)))
    except OSError:
        pass
    return False


class ChangedFile(NamedTuple):
    """An XML file that has to be loaded again."""

    label: str
    """What errors call it."""
    documents: list[SourcedDocument]
    """What the store has of its old version."""


@dataclass
class SyncPlan:
    """What a sync has to do."""

    inputs: list[Input] = field(default_factory=list)
    """The inputs that have to be read."""
    passed_over: set[str] = field(default_factory=set)
    """The origins within those inputs that have not changed, and are to be skipped."""
    renewed: dict[str, ChangedFile] = field(default_factory=dict)
    """The files that have changed, by origin."""
    vanished: list[SourcedDocument] = field(default_factory=list)
    """The documents whose files have gone."""
    unchanged: list[SourcedDocument] = field(default_factory=list)
    kept: Counter[str] = field(default_factory=Counter)
    """For each file on disk that had to be looked into, how many of its documents are unchanged."""
    ignored: int = 0
    """How many files hold no XML."""

    @property
    def replaceable(self) -> list[SourcedDocument]:
        """The stored documents of the files that have changed."""
        return [document for changed in self.renewed.values() for document in changed.documents]


class SyncPlanner:
    """Compares the stored documents with the files of one sync.

    Here a `file` is the path of an input on disk. It has one origin if it is XML, and many if it is an archive.
    """

    def __init__(
        self, scope: SyncScope, fingerprinter: Fingerprinter, include: Sequence[str], *, undo_edits: bool
    ) -> None:
        self._scope = scope
        self._fingerprinter = fingerprinter
        self._include = include
        self._undo_edits = undo_edits
        self._plan = SyncPlan()
        self._files_with_xml: list[str] = []
        self._first_errors: dict[str, LoadError] = {}

    def changes(self, stored: Iterable[SourcedDocument]) -> SyncPlan:
        """Return the plan, given all the documents of the store."""
        in_scope = [document for document in stored if self._is_in_scope(document)]
        documents_by_file: dict[str, list[SourcedDocument]] = {}
        for document in in_scope:
            if file := self._fingerprinter.file_of(document.source):
                documents_by_file.setdefault(file, []).append(document)
            elif is_gone(document.source):
                self._plan.vanished.append(document)
        for file in self._fingerprinter.files:
            self._plan_file(file, documents_by_file.get(file, []))
        for source in self._scope.sources:
            self._refuse_if_emptied(source, in_scope)
        return self._plan

    def _is_in_scope(self, document: SourcedDocument) -> bool:
        """Whether a stored document came from what this sync was given."""
        if not document.source:
            return False
        name = self._scope.name
        if name is not None and not (document.stem + "/").startswith(name.rstrip("/") + "/"):
            return False
        if not is_included(document, self._include):
            return False
        if self._fingerprinter.file_of(document.source):
            return True
        return any(source.contains(document.source) for source in self._scope.sources)

    def _refuse_if_emptied(self, source: _SyncSource, in_scope: list[SourcedDocument]) -> None:
        """Refuse a source that has lost all its XML. That is more often an accident than a wish to remove it all."""
        if any(map(source.contains, self._files_with_xml)):
            return
        if not any(source.contains(document.source) for document in in_scope):
            return
        for file, error in self._first_errors.items():
            if source.contains(file):
                raise error
        raise _no_xml_error(source.as_typed)

    def _plan_file(self, file: str, documents: list[SourcedDocument]) -> None:
        if self._is_file_unchanged(file, documents):
            self._plan.unchanged += documents
            self._files_with_xml.append(file)
            return
        input_file = self._fingerprinter.files[file]
        contents = self._fingerprinter.contents(file)
        if contents.xml_files:
            self._files_with_xml.append(file)
        elif not contents.errors:
            self._plan_file_without_xml(input_file, documents)
            return

        documents_by_origin: dict[str, list[SourcedDocument]] = {}
        for document in documents:
            documents_by_origin.setdefault(document.source, []).append(document)
        must_load = bool(contents.errors)
        for origin, xml_file in contents.xml_files.items():
            must_load |= self._plan_origin(file, origin, xml_file, documents_by_origin.pop(origin, []))
        if must_load:
            self._plan.inputs.append(input_file)
        if contents.errors:  # What was not found may lie in the part that could not be read.
            self._first_errors[file] = contents.errors[0]
        else:
            for unmatched in documents_by_origin.values():
                self._plan.vanished += unmatched

    def _plan_file_without_xml(self, input_file: Input, documents: list[SourcedDocument]) -> None:
        if documents:
            raise _no_xml_error(input_file.name)
        if input_file.asked_for:
            self._plan.inputs.append(input_file)  # The load will say what is wrong with it.
        else:
            self._plan.ignored += 1

    def _plan_origin(self, file: str, origin: str, xml_file: ContainedFile, documents: list[SourcedDocument]) -> bool:
        """Compare one XML file with its stored documents, and return whether it has to be loaded.

        If it was stored several times under different names, one copy is kept current.
        """
        if not documents:
            return True
        has_same_name = any(document.stem == xml_file.name for document in documents)
        stem = xml_file.name if has_same_name else documents[0].stem
        documents = [document for document in documents if document.stem == stem]
        if self._has_same_digest(xml_file, documents) or self._has_newer_edits(file, documents):
            self._plan.unchanged += documents
            self._plan.kept[file] += len(documents)
            self._plan.passed_over.add(origin)
            return False
        self._plan.renewed[origin] = ChangedFile(xml_file.name, documents)
        return True

    def _is_file_unchanged(self, file: str, documents: list[SourcedDocument]) -> bool:
        """Whether a file is as it was loaded, and the store still has all of its documents. Nothing is unpacked."""
        fingerprints = self._usable_fingerprints(documents)
        return bool(fingerprints) and all(
            old.file_documents == len(fingerprints)
            and old.include == self._fingerprinter.include
            and self._fingerprinter.is_same_file(file, old)
            for old in fingerprints
        )

    def _has_same_digest(self, xml_file: ContainedFile, documents: list[SourcedDocument]) -> bool:
        """Whether an XML file has the bytes that were loaded, and the store still has all of its documents."""
        fingerprints = self._usable_fingerprints(documents)
        if not xml_file.digest or not fingerprints:
            return False
        return all(old.digest == xml_file.digest and old.documents == len(fingerprints) for old in fingerprints)

    def _usable_fingerprints(self, documents: list[SourcedDocument]) -> list[Fingerprint]:
        """Return the fingerprints of some documents, or none unless all were loaded as they would be now."""
        if self._undo_edits and any(document.edited for document in documents):
            return []
        usable = [
            document.fingerprint
            for document in documents
            if document.fingerprint and self._fingerprinter.has_same_settings(document.fingerprint)
        ]
        return usable if len(usable) == len(documents) else []

    def _has_newer_edits(self, file: str, documents: list[SourcedDocument]) -> bool:
        """Whether documents that were loaded without a fingerprint have been edited since their file last changed."""
        if self._undo_edits:
            return False
        edit_times = [document.fingerprint.first_edit for document in documents if document.fingerprint]
        earliest = min(filter(None, edit_times), default=None)
        return earliest is not None and self._fingerprinter.is_untouched_since(file, earliest)


def _no_xml_error(source: str) -> LoadError:
    return LoadError(
        f"{source}: no XML is found there any more, so nothing was changed. "
        "If its documents are meant to go, drop them with 'xmlrel remove'"
    )
