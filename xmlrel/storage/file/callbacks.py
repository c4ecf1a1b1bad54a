"""Recover what is raised in the Python code that SQLite calls: helper functions, progress handler and authorizer.

The driver discards such an exception and reports only that there was one. A `try` in the callback is not enough,
since a signal's handler runs as the callback is entered, before its first line. The driver can be told to pass the
exception to `sys.unraisablehook`, so that hook is borrowed for as long as a store is being read or written.
"""

import os
import sqlite3
import sys
import threading
import traceback
from types import FrameType
from typing import Any

from xmlrel.storage.file.damage import HelperError

_GENERATOR = 0x20
"""inspect.CO_GENERATOR, without the cost of importing that module."""


def is_ours(frame: FrameType) -> bool:
    """Whether a frame runs the library, as opposed to its user. The commands are a user."""
    module = str(frame.f_globals.get("__name__"))
    return module.startswith("xmlrel.") and not module.startswith(("xmlrel.cli", "xmlrel.__main__"))


def was_raised_by_user(error: BaseException) -> bool:
    """The standard library does not count as the user, since it reads cursors for us."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    package = str(frames[-1].f_globals.get("__name__")).partition(".")[0] if frames else "xmlrel"
    return package != "xmlrel" and package not in sys.stdlib_module_names


class _Caught(threading.local):
    """What a callback last raised in this thread."""

    failure: BaseException | None = None


class _Listener:
    """Recovers the exceptions of SQL callbacks, which the driver passes only to `sys.unraisablehook`."""

    def __init__(self) -> None:
        self._users = 0
        self._previous = sys.unraisablehook
        self._caught = _Caught()
        self.renew_lock()

    def renew_lock(self) -> None:
        self._lock = threading.RLock()

    def start(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                if sys.unraisablehook is not self:
                    self._previous, sys.unraisablehook = sys.unraisablehook, self
                sqlite3.enable_callback_tracebacks(True)

    def stop(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self.return_hook()

    def return_hook(self) -> None:
        sqlite3.enable_callback_tracebacks(False)
        if sys.unraisablehook is self:
            sys.unraisablehook = self._previous

    def take(self) -> BaseException | None:
        """What a callback has raised in this thread since this was last asked."""
        failure, self._caught.failure = self._caught.failure, None
        return failure

    def __call__(self, unraisable: Any) -> None:
        failure = unraisable.exc_value
        frames = [frame for frame, _ in traceback.walk_tb(unraisable.exc_traceback)]
        caller = sys._getframe().f_back
        is_from_callback = _is_callback(frames[0]) if frames else caller and is_ours(caller)
        if not is_from_callback or isinstance(failure, Warning):  # The collector's warnings land in any frame.
            self._previous(unraisable)
        elif isinstance(failure, ArithmeticError | AttributeError | TypeError | ValueError) and all(
            map(is_ours, frames)
        ):
            self._caught.failure = HelperError(f"wrong arguments: {failure}")
        else:
            self._caught.failure = failure


def _is_callback(frame: FrameType) -> bool:
    """The hook is also told of failures in finalizers and in abandoned generators."""
    return is_ours(frame) and not frame.f_code.co_flags & _GENERATOR and frame.f_code.co_name != "__del__"


listener = _Listener()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=listener.renew_lock)
