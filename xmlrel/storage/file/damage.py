"""Decide whether an unexpected exception comes from a damaged store, from the user's code, or from a bug.

Rows are not validated as they are read, which would slow every query. So a store that was changed by hand can make any
code fail in any way. Only then is the store checked, and damage is reported only if the check finds a problem.

The user's code can run anywhere, as a signal's handler. So only an exception's traceback shows that it is the user's.
"""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from xmlrel.errors import Error, StoreError, UsageError, XmlrelWarning

_UNEXPECTED_ERRORS = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RecursionError,
    StopIteration,
    SyntaxError,  # Raised by lxml, on markup that was made from the rows.
    SystemError,  # Raised by the driver, when an aggregate is given text that is not UTF-8.
    TypeError,
    ValueError,
)
_DEPENDENCIES = {"click", "dask", "distributed", "lxml", "pyarrow", "rich", "sqlalchemy", "tornado"}
_CHECKED_MARK = "_xmlrel_checked"
"""An attribute that marks an exception, so that the store is checked once however many guards the exception passes."""


class DamageError(StoreError):
    """The store is damaged. `problem` says how, as a line of the check does."""

    def __init__(self, problem: str, store: str = "the store") -> None:
        super().__init__(problem, store)
        self.problem = problem
        self.store = store

    def __str__(self) -> str:
        return f"{self.store} is damaged: {self.problem}. 'xmlrel check' tells more"


class HelperError(UsageError):
    """An SQL helper function failed on its arguments, which came from the user's SQL or from the rows."""


def unopenable_store_error(problem: str) -> StoreError:
    """Return the error for damage that keeps a store from being opened at all."""
    return StoreError(f"{problem}. Not even 'xmlrel check' can open the store until that is put right")


def raise_if_damaged(error: Exception, store: str, check: Callable[[], list[str]]) -> None:
    """Raise a DamageError from `error` if it was unexpected, is not the user's, and `check` finds a problem."""
    if not _is_unexpected(error) or passed_through_user_code(error) or hasattr(error, _CHECKED_MARK):
        return
    setattr(error, _CHECKED_MARK, True)
    try:
        with warnings.catch_warnings(action="ignore", category=XmlrelWarning):
            problems = check()
    except Error:  # The store is busy or gone, which proves nothing.
        return
    if problems:
        raise DamageError(problems[0], store) from error


@contextmanager
def diagnosing_damage(store: str, check: Callable[[], list[str]]) -> Iterator[None]:
    """Apply `raise_if_damaged` to whatever fails in a block."""
    try:
        yield
    except Exception as error:
        raise_if_damaged(error, store, check)
        raise


def passed_through_user_code(error: BaseException) -> bool:
    """Whether an exception came by way of a callback, a file object, a signal's handler or a transaction's body."""
    packages = _packages_in_traceback(error)
    return any(_is_foreign(package) and package not in _DEPENDENCIES for package in packages)


def was_raised_by_user_code(error: BaseException) -> bool:
    """Whether an exception began outside xmlrel and the standard library, which reads cursors on xmlrel's behalf."""
    packages = _packages_in_traceback(error)
    return bool(packages) and _is_foreign(packages[-1])


def _is_unexpected(error: Exception) -> bool:
    is_from_generator = isinstance(error, RuntimeError) and isinstance(error.__cause__, StopIteration)
    return is_from_generator or isinstance(error, (*_UNEXPECTED_ERRORS, HelperError))


def _packages_in_traceback(error: BaseException) -> list[str]:
    """Return the top-level package of each frame that an exception has left, with the one that raised it last."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(error.__traceback__))
    return [module.partition(".")[0] for module in modules]


def _is_foreign(package: str) -> bool:
    return package != "xmlrel" and package not in sys.stdlib_module_names
