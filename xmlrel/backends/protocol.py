"""What a back end must do, so that each method of `Store` is written once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

if TYPE_CHECKING:
    from xmlrel.loading.report import LoadReport
    from xmlrel.loading.single_file import ProgressCallback
    from xmlrel.loading.workflow import LoadRequest
    from xmlrel.model import Row
    from xmlrel.plan.links import Paths
    from xmlrel.query.columns import ColumnSpec
    from xmlrel.query.execution import Reader
    from xmlrel.query.explanation import Plan
    from xmlrel.query.request import Request
    from xmlrel.query.results import Answer, Origin
    from xmlrel.storage.file.catalog import Catalog
    from xmlrel.storage.file.database import Snapshot

T = TypeVar("T")
ResultItem = tuple[Any, ...]
"""Part of a streamed result. Its first field is the docid, by which the files' items are put in load order."""
ColumnTask = Callable[..., Iterator[tuple[Sequence["Row"], Sequence[Sequence[Any]]]]]
"""Its first argument is a limit. It yields some nodes at a time, with at least one column that has a cell for each."""
SingleFileFeature = Literal["edit", "into", "sql", "transaction"]
"""What only a single file can do."""


@dataclass(frozen=True)
class Document:
    """A stored document. `str()` gives its name, and every method that takes a name takes this too."""

    name: str
    elements: int
    source: str | None

    def __str__(self) -> str:
        return self.name


class CatalogView(Protocol):
    """The label paths of the whole store, at one moment."""

    @property
    def catalog(self) -> Catalog: ...

    def measure(self, pathid: int, read: Callable[[Snapshot, int], T]) -> Iterator[T]:
        """Call `read` here, as the results are wanted, on each file that has a path and with its id in that file."""


class QueryRun(Protocol):
    """One query, on one state of the store.

    A task is a module's function of an `Execution`, which is one file's part of the node-set. It may run in another
    process, and more than once, so it only reads, and its arguments and results can be pickled.
    """

    @property
    def survey(self) -> CatalogView: ...

    @property
    def request(self) -> Request: ...

    def node_paths(self) -> Paths:
        """The paths that the result's nodes can have. A query that gives no nodes is refused."""

    def each(self, task: Callable[..., T], *arguments: Any) -> list[T]:
        """A task's result from each file that may have part of the node-set."""

    def stream(self, task: Callable[..., Iterator[ResultItem]], *arguments: Any) -> Iterator[tuple[Origin, ResultItem]]:
        """A task's items from all the files, in load order, each with what makes a `Node` of that file's rows."""

    def records(self, specs: Sequence[ColumnSpec]) -> Iterator[dict[str, Any]]:
        """A row of a table for each node. Unlike `stream`, this spares a single file finding each row's docid."""

    def columns(self, task: ColumnTask, limit: int | None, *arguments: Any) -> Iterator[Sequence[Sequence[Any]]]:
        """The columns that a task gives, in batches and in load order. A single file's batches are left as they are."""

    def explain(self, analyze: bool) -> Plan: ...


class Backend(Protocol):
    @property
    def name(self) -> str:
        """The path, as the user gave it."""

    @property
    def reader(self) -> Reader | None:
        """The reader whose nodes may be variables, if any may."""

    def close(self) -> None: ...

    def single_file(self, need: SingleFileFeature) -> Reader:
        """The store's one file, or an UnsupportedError that says what to do instead."""

    def survey(self) -> AbstractContextManager[CatalogView]: ...

    def run(self, request: Request) -> AbstractContextManager[QueryRun]: ...

    def answer(self, request: Request) -> Answer: ...

    def documents(self) -> list[Document]: ...

    def locate(self, document: str | None) -> tuple[Reader, str | None]:
        """The file in which to look for a document, and the name to look for."""

    def pieces(self, document: str | None) -> list[str]:
        """The names of the pieces of the split document that a name means, in order. Any other has none."""

    def load(self, order: LoadRequest, progress: ProgressCallback | None) -> LoadReport: ...

    def discard_if_unused(self) -> None:
        """After a failed load, delete a store that was made only for it."""

    def remove(self, document: str) -> None:
        """Drop a document, or all its pieces."""

    def index(self, drop: bool) -> bool:
        """Build the word index afresh, or drop it. Return whether there was one before."""

    def has_word_index(self) -> bool: ...

    def stale_tables(self) -> list[str]: ...

    def check(self) -> list[str]: ...
