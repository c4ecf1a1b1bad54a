"""Let pandas and polars be imported by a thread that has outlived the main one."""

import sys
import threading
from importlib import import_module

_EXECUTORS_MODULE = "concurrent.futures.thread"
_lock = threading.Lock()


def import_executors_if_late() -> None:
    """Import Python's thread executors if the main thread has ended. Both libraries need them, as may pyarrow.

    On import, that module asks to be called when the main thread ends, which Python refuses afterwards. The moment has
    passed, so the function that takes the request is replaced for the time of the import.
    """
    if threading.main_thread().is_alive():
        return
    with _lock:
        threading_globals = vars(threading)
        register_atexit = threading_globals.get("_register_atexit")
        if _EXECUTORS_MODULE in sys.modules or register_atexit is None:
            return
        threading_globals["_register_atexit"] = lambda function: None
        try:
            import_module(_EXECUTORS_MODULE)
        finally:
            threading_globals["_register_atexit"] = register_atexit
