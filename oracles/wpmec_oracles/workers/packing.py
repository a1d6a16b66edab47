"""Sending a function to other processes, so that they run what the caller holds.

Pickling refers to an imported function or class by its name, and a worker may hold other code under that name: it
imported the module before an edit, or after one that the caller has not reloaded, or before a global was changed.
"""

import io
import os
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import cloudpickle

from wpmec_gym import InputError

_MOST_BYTES = 2**24  # Of the user's code with its globals, which go with every task.
_OURS = "wpmec_gym", "wpmec_oracles", "wpmec_agents", "wpmec_bench"
_files: dict[str, tuple[str, int]] = {}  # Each user's module that was seen: its file, and when that was written.
_edits = 0


def _user_modules() -> dict[str, ModuleType]:
    """Those that are neither installed nor ours."""
    installed = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()
    modules = {name: module for name, module in list(sys.modules.items()) if type(module) is ModuleType}
    files = {name: vars(module).get("__file__") or "" for name, module in modules.items()}
    return {
        name: modules[name]
        for name, file in files.items()
        if file.endswith(".py")
        and not file.startswith(installed)
        and name.partition(".")[0] not in _OURS
        and vars(modules[name]).get("__name__") == name
    }


def code_stamp() -> tuple[Any, ...]:
    """It changes when a new worker would import other code than the old ones did."""
    global _edits
    for name, module in _user_modules().items():
        path = module.__file__ or ""
        now = path, os.stat(path).st_mtime_ns if os.path.exists(path) else 0
        _edits += _files.get(name, now) != now
        _files[name] = now
    return _edits, os.getcwd(), *sys.path


class _Limited(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_BYTES:
            raise OverflowError
        return super().write(data)


def _with_code(function: Callable[[Any], Any]) -> bytes:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in _user_modules().items() if name not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        cloudpickle.dump(function, buffer := _Limited())
        return buffer.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _run(packed: bytes, item: Any) -> Any:
    return pickle.loads(packed)(item)


def pack(function: Callable[[Any], Any], carried: str) -> Callable[[Any], Any]:
    """``function`` as bytes that only its task opens, as Dask would probe objects that are not ready for that.

    The user's own code goes with it, unless its globals are large or cannot be pickled. Then workers import it.
    """
    for dumps in (_with_code, cloudpickle.dumps):
        try:
            return partial(_run, dumps(function))
        except Exception as error:  # An object's own __reduce__ may raise anything.
            cause = f"{type(error).__name__}: {error}"
    raise InputError(f"{carried} cannot be sent to other processes ({cause}): use jobs=1, and no cluster")
