"""Let pandas and polars be imported by a thread that has outlived the main one."""

import sys
import threading
from importlib import import_module

_EXECUTORS = "concurrent.futures.thread"
_lock = threading.Lock()


def import_executors() -> None:
    """Import Python's thread executors if the main thread has ended, since both libraries do, and pyarrow loads pandas.

    That module asks to be called when the main thread ends, which Python refuses afterwards. The moment has passed,
    so the request is dropped.
    """
    if threading.main_thread().is_alive():
        return
    with _lock:
        hooks = vars(threading)
        if _EXECUTORS in sys.modules or not (register := hooks.get("_register_atexit")):
            return
        hooks["_register_atexit"] = lambda function: None
        try:
            import_module(_EXECUTORS)
        finally:
            hooks["_register_atexit"] = register
