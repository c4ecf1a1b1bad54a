"""Judge the suspects of a query by what the store holds, and remember the verdicts."""

import weakref
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from xmlrel.backends.protocol import Backend, CatalogView
from xmlrel.errors import UsageError
from xmlrel.lint.checks import (
    Dates,
    Elsewhere,
    Exponents,
    Split,
    Suspect,
    corrected,
    holders,
    reading_of,
    suspects,
)
from xmlrel.lint.context import LintContext, with_row
from xmlrel.model import DOCID, PATHID
from xmlrel.plan.links import Paths
from xmlrel.query.columns import ColumnSpec
from xmlrel.query.execution import Execution
from xmlrel.query.request import Request
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads import lint_evidence
from xmlrel.storage.reads.documents import document_name
from xmlrel.storage.reads.pieces import seams_of, whole_of
from xmlrel.xpath.analysis import leaves_document, type_of
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import Call, Compare, Context, Expr, Filter, Literal, Logical, Nodes, Path, Variable

_KEPT = 256
"""Queries remembered, as many as their plans are."""
_PROBE = 5_000
"""How many entries of an index can be read in the time of one look-up query."""
_WITH_EXPONENT = (
    Logical("or", tuple(Call("contains", (Context(), Literal(letter))) for letter in "eE")),
    Call("matches", (Context(), Literal(lint_evidence.WITH_EXPONENT))),
)


class _Case(NamedTuple):
    """The XPath of a query, or of one of its columns."""

    heading: str
    tree: Expr
    suspects: list[Suspect]
    certain: Sequence[str] = ()


class _Memory:
    """What is known of one state of the store. Only the cases outlive a write, while the catalog keeps its shape."""

    def __init__(self, catalog: Catalog, earlier: "_Memory | None") -> None:
        self.catalog = catalog
        self.cases: dict[Hashable, list[_Case]] = {}
        if earlier and earlier.catalog.shape is catalog.shape:
            self.cases = earlier.cases
        self.verdicts: dict[Hashable, list[str]] = {}
        self.examples: dict[Hashable, str | None] = {}
        self.probes: Counter[Paths] = Counter()


class Linter:
    """Tells the traps of one store's queries. Threads may share it: at worst, each does the same work."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._memory: _Memory | None = None
        if backend.reader:
            backend.reader.adviser = weakref.ref(self)

    def traps(self, request: Request, columns: Sequence[ColumnSpec] = (), *, has_run: bool = False) -> list[str]:
        """If the request `has_run` just now, the file's last catalog is current, and a known query reads nothing."""
        variables = tuple(map(_signature, request.variables.items()))
        start = request.context and request.context[PATHID]
        key = (request.source, request.prefixes, request.strict, variables, tuple(columns), start)
        reader, memory = self._backend.reader, self._memory
        is_current = has_run and reader and memory and memory.catalog is reader.database.last_catalog
        if is_current and memory and (known := _recall(memory, key, request)) is not None:
            return known
        with self._backend.survey() as survey:
            if memory is None or memory.catalog is not survey.catalog:
                memory = self._memory = _Memory(survey.catalog, memory)
            if (known := _recall(memory, key, request)) is not None:
                return known
            if (cases := memory.cases.get(key)) is None:
                cases = _cases(survey.catalog, request, columns)
            trial = _Trial(self._backend, survey, memory, request)
            verdict = [message for case in cases for message in trial.messages(case)]
        if not cases or not any(isinstance(value, Nodes) for value in request.variables.values()):
            _keep(memory.cases, key, cases)
            values = tuple(request.strings.values()) if trial.has_probed else None
            _keep(memory.verdicts, (key, request.documents, values), verdict)
        return verdict


def _signature(variable: tuple[str, Literal | Nodes]) -> Hashable:
    name, value = variable
    if isinstance(value, Nodes):
        return name, len(value.rows), frozenset(row[PATHID] for row in value.rows)
    return name, reading_of(value.value) if isinstance(value.value, str) and value.value else repr(value.value)


def _recall(memory: _Memory, key: Hashable, request: Request) -> list[str] | None:
    if memory.cases.get(key) == []:
        return []
    if (known := memory.verdicts.get((key, request.documents, None))) is not None:
        return known
    return memory.verdicts.get((key, request.documents, tuple(request.strings.values())))


def _keep(kept: dict[Hashable, Any], key: Hashable, value: object) -> None:
    if len(kept) >= _KEPT and key not in kept:
        kept.clear()
    kept[key] = value


def _cases(catalog: Catalog, request: Request, columns: Sequence[ColumnSpec]) -> list[_Case]:
    """An XPath that is refused has no traps: the query itself says what is wrong with it."""
    readings = {name: reading_of(text) for name, text in request.strings.items()}
    cases = []
    with suppress(UsageError, RecursionError):
        top = LintContext(catalog)
        if request.context:  # The verdict serves every node on that path, and so may not rest on this one.
            top = LintContext(catalog, frozenset({request.context[PATHID]}), None, is_nested=True)
            top = replace(top, row=top)
        tree = with_row(request.checked(catalog), top.paths)
        cases.append(_Case("", tree, suspects(tree, top, readings)))
        if columns and type_of(tree) == "node-set":
            from xmlrel.lint.column_names import unmatched_names

            rows = top.at(tree)
            rows = replace(rows, row=rows)
            for name, xpath, _ in columns:
                tree = with_row(request.checked(catalog, xpath), rows.paths)
                names = list(dict.fromkeys(unmatched_names(tree, rows)))[:3]
                cases.append(_Case(f"in column {name}, ", tree, suspects(tree, rows, readings), names))
    return [case for case in cases if case.suspects or case.certain]


class _Trial:
    """Gathers evidence from one state of the store. Nothing is judged by a sample."""

    def __init__(self, backend: Backend, survey: CatalogView, memory: _Memory, request: Request) -> None:
        self._backend, self._survey, self._memory, self._request = backend, survey, memory, request
        self.has_probed = False
        """Whether a verdict rests on the values of the variables."""

    def messages(self, case: _Case) -> list[str]:
        """A message for each kind of trap. Each corrects them all, so that what it says to write has none."""
        reasons: dict[type, str] = {}
        convicted: list[Suspect] = []
        for suspect in case.suspects:
            if isinstance(suspect.evidence, Split) and convicted and convicted[-1].part is suspect.part:
                continue
            if (example := self._convict(suspect)) is not None:
                convicted.append(suspect)
                before, mark, after = suspect.reason.rpartition("{example}") if example else (suspect.reason, "", "")
                reasons.setdefault(type(suspect.evidence), before + (mark and example) + after)
        advice = f"; write {corrected(case.tree, convicted)}" if convicted else ""
        return [case.heading + text for text in (*case.certain, *(reason + advice for reason in reasons.values()))]

    def _convict(self, suspect: Suspect) -> str | None:
        """A stored value that shows the trap, or '' if none is needed to. None acquits."""
        match suspect.evidence:
            case Elsewhere(context, needed):
                return "" if any(self._are_apart(context, paths) for paths in needed if paths) else None
            case Split(paths):
                return self._split(paths)
            case Exponents(paths, nodes):
                return self._exponent(paths, nodes)
            case Dates(paths):
                is_dated = all(self._example(lint_evidence.date_value, pathid) for pathid in paths)
                return self._example(lint_evidence.date_value, min(paths)) if is_dated else None
        return ""

    def _example(self, read: Callable[[Snapshot, int], str | None], pathid: int) -> str | None:
        examples = self._memory.examples
        if (read, pathid) not in examples:
            examples[read, pathid] = next(filter(None, self._survey.measure(pathid, read)), None)
        return examples[read, pathid]

    def _split(self, paths: Paths) -> str | None:
        whole = next(
            filter(None, (self._example(lint_evidence.split_document, pathid) for pathid in sorted(paths))), None
        )
        if whole and self._request.documents is not None:
            with self._backend.run(replace(self._request, source="/", engine="stream")) as run:
                return min(set().union(*run.each(_wholes)), default=None)
        return whole

    def _exponent(self, paths: Paths, nodes: Expr | None) -> str | None:
        """The index clears whole paths, and a probe then tells whether the query's own nodes have such a value.

        A query that picks out a few nodes of a long path is probed at once, until the probes have cost as much
        as reading that part of the index would.
        """
        memory, read = self._memory, lint_evidence.value_with_exponent
        unread = memory.catalog.count(pathid for pathid in paths if (read, pathid) not in memory.examples)
        memory.probes[paths] += 1
        if self._request.context:
            nodes = None  # A probe from one node would not speak for the others on its path.
        if nodes and unread > memory.probes[paths] * _PROBE and _picks_out(nodes):
            with suppress(UsageError):
                return self._probe(nodes, "stream")
        example = next(filter(None, (self._example(read, pathid) for pathid in sorted(paths))), None)
        if example and nodes:
            with suppress(UsageError):
                return self._probe(nodes, "auto")
        return example

    def _probe(self, nodes: Expr, engine: str) -> str | None:
        self.has_probed = True
        probe = Call("string", (Filter(nodes, _WITH_EXPONENT),))
        source = probe if self._backend.reader else show(probe)  # Shards are asked in text.
        return str(self._backend.answer(replace(self._request, source=source, engine=engine))).strip() or None

    def _are_apart(self, context: LintContext, paths: Paths) -> bool:
        """Whether no document has both. It nearly always takes only the first document of each path to see one."""
        own = holders(context.catalog, context.paths)
        if not own or not self._roots(own) & self._roots(paths):
            return bool(own)
        chosen = None
        if self._request.documents is not None and context.nodes and not leaves_document(context.nodes):
            with self._backend.run(replace(self._request, source="/", engine="stream")) as run:
                chosen = set().union(*run.each(_names))
        elif own & paths:
            return False
        most = 1
        while True:
            (ours, all_ours), (theirs, all_theirs) = self._documents(own, most), self._documents(paths, most)
            ours = ours if chosen is None else ours & chosen
            if ours & theirs or (all_ours and all_theirs):
                return bool(ours) and not ours & theirs
            most *= 16

    def _roots(self, paths: Paths) -> set[int]:
        return {list(self._memory.catalog.lineage(pathid))[-2] for pathid in paths}

    def _documents(self, paths: Paths, most: int) -> tuple[set[str], bool]:
        """The first documents of each path, and whether they are all."""

        def read(snapshot: Snapshot, pathid: int) -> list[str]:
            return lint_evidence.documents_with(snapshot, pathid, most)

        lists = [names for pathid in paths for names in self._survey.measure(pathid, read)]
        return set().union(*lists), all(len(names) < most for names in lists)


def _names(execution: Execution) -> set[str]:
    return {document_name(execution.snapshot.execute, row[DOCID]) for row in execution.rows()}


def _wholes(execution: Execution) -> set[str]:
    """The names of those of the chosen documents that are in several pieces."""
    snapshot = execution.snapshot
    docids = [row[DOCID] for row in execution.rows()]
    return {
        whole_of(document_name(snapshot.execute, each))
        for each in docids
        if any(seams_of(snapshot.execute, each) or ())
    }


def _picks_out(nodes: Expr) -> bool:
    """Whether a predicate asks for a position, or for a string that the index can find."""
    for part in nodes.walk():
        if isinstance(part, Path | Filter) and any(isinstance(child, Literal) for child in part.children()):
            return True
        if isinstance(part, Compare) and part.operator == "=":
            sides = (side for side in part.children() if isinstance(side, Literal | Variable))
            if any(type_of(side) == "string" for side in sides):
                return True
    return False
