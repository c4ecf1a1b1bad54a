"""Tell a damaged store from a bug, once something unforeseen has failed.

Rows are not validated as they are read, which would slow every query. So a store that was changed by hand can make any
code fail in any way. Only then is the store checked, and it takes the blame only if the check finds a problem.
"""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from xmlrel.errors import Error, StoreError, UsageError, XmlrelWarning

_UNFORESEEN = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RecursionError,
    StopIteration,
    SyntaxError,  # lxml's, on markup that was made from the rows.
    SystemError,  # The driver's, when an aggregate is given text that is not UTF-8.
    TypeError,
    ValueError,
)
_OUR_PACKAGES = {"xmlrel", "click", "dask", "distributed", "lxml", "pyarrow", "rich", "sqlalchemy", "tornado"}
_EXAMINED = "_xmlrel_examined"
"""An attribute that marks an exception, so that the store is checked once however many guards it passes."""


class DamageError(StoreError):
    """The store is damaged. `problem` says how, as a line of the check does."""

    def __init__(self, problem: str, store: str = "the store") -> None:
        super().__init__(problem, store)
        self.problem, self.store = problem, store

    def __str__(self) -> str:
        return f"{self.store} is damaged: {self.problem}. 'xmlrel check' tells more"


class HelperError(UsageError):
    """An SQL helper function failed on its arguments, which came from the user's SQL or from the rows."""


def beyond_checking(problem: str) -> StoreError:
    """The error for damage that keeps a store from being opened at all."""
    return StoreError(f"{problem}. Not even 'xmlrel check' can open the store until that is put right")


def raise_if_damaged(error: Exception, store: str, check: Callable[[], list[str]]) -> None:
    """Raise a DamageError from `error` if that was unforeseen, is not the user's own, and `check` finds a problem."""
    if not _is_unforeseen(error) or _is_from_user(error) or hasattr(error, _EXAMINED):
        return
    setattr(error, _EXAMINED, True)
    try:
        with warnings.catch_warnings(action="ignore", category=XmlrelWarning):
            problems = check()
    except Error:  # The store is busy or gone, which proves nothing.
        return
    if problems:
        raise DamageError(problems[0], store) from error


@contextmanager
def blaming_damage(store: str, check: Callable[[], list[str]]) -> Iterator[None]:
    """Apply `raise_if_damaged` to whatever fails in a block."""
    try:
        yield
    except Exception as error:
        raise_if_damaged(error, store, check)
        raise


def _is_unforeseen(error: Exception) -> bool:
    is_from_generator = isinstance(error, RuntimeError) and isinstance(error.__cause__, StopIteration)
    return is_from_generator or isinstance(error, (*_UNFORESEEN, HelperError))


def _is_from_user(error: Exception) -> bool:
    """Whether it has passed through the user's code, as from a callback, a file object or a transaction's body."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(error.__traceback__))
    packages = {module.partition(".")[0] for module in modules}
    return bool(packages - _OUR_PACKAGES - sys.stdlib_module_names)
