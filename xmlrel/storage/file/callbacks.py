"""Keep the exceptions that are raised in Python code which SQLite calls.

The driver discards such an exception, and reports only that the statement failed. So the exception is recorded here,
and `connection.translate_error` raises it in place of the driver's error.
"""

import threading
from collections.abc import Callable, Iterator
from functools import partial

from xmlrel.storage.file.damage import HelperError, passed_through_user_code

_CONTINUE = 0
_ABORT = 1
"""What a progress handler tells SQLite to do with the running statement."""


class _Recorded(threading.local):
    """The exception that a callback last raised in this thread."""

    failure: BaseException | None = None


_recorded = _Recorded()


def take_failure() -> BaseException | None:
    """Return and forget the exception that a callback last raised in this thread."""
    failure = _recorded.failure
    _recorded.failure = None
    return failure


def record_helper_failure(failure: BaseException) -> None:
    """Record what was raised in an SQL helper function or an authorizer.

    A helper's complaint about a value becomes a HelperError. What a signal's handler raised is kept as it is.
    """
    is_about_a_value = isinstance(failure, ArithmeticError | AttributeError | TypeError | ValueError)
    if is_about_a_value and not passed_through_user_code(failure):
        failure = HelperError(f"wrong arguments: {failure}")
    _recorded.failure = failure


def signal_poller() -> Callable[[], int]:
    """Return a progress handler that lets signal handlers run during a statement, and records what they raise.

    Python runs a pending signal's handler as soon as any Python code is entered. In a function, that is before its
    first `try`. So this progress handler is a generator, which is always resumed inside its `try`.
    """
    verdicts = _verdicts()
    next(verdicts)
    # A second signal that comes while the first is recorded ends the generator. Later statements must still run.
    return partial(next, verdicts, _CONTINUE)


def _verdicts() -> Iterator[int]:
    """Yield _ABORT once after each exception that a signal's handler raises in this frame, and otherwise _CONTINUE."""
    verdict = _CONTINUE
    while True:
        try:
            while True:
                yield verdict
                verdict = _CONTINUE
        except GeneratorExit:
            return
        except BaseException as failure:
            _recorded.failure = failure
            verdict = _ABORT
