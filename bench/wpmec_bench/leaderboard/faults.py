"""Telling an agent's failure, which goes into its entry for good, from ours and the machine's."""

import errno
from traceback import walk_tb

from wpmec_gym import InputError
from wpmec_oracles import SolverError

_OUR_PACKAGES = ("wpmec_gym", "wpmec_oracles", "wpmec_agents", "wpmec_bench")
_CALLERS = (
    "wpmec_oracles.playing.episodes",
    "wpmec_oracles.playing.wrappers",
    "wpmec_oracles.playing.training_env",
    "wpmec_oracles.playing.teams",
)  # of an agent and its wrappers
_EXHAUSTED = ("ENOSPC", "EDQUOT", "EFBIG", "EROFS", "EIO", "ENOMEM", "EMFILE", "ENFILE")


def is_machines(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return errno.errorcode.get(error.errno or 0) in _EXHAUSTED
    torch_says = type(error).__name__ == "OutOfMemoryError" or "DefaultCPUAllocator" in str(error)
    return torch_says or isinstance(error, MemoryError)


def _arose_in_our_code(error: BaseException) -> bool:
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
    ours = [module for module in modules if module.partition(".")[0] in _OUR_PACKAGES]
    return bool(ours) and ours[-1] not in _CALLERS


def is_agents(error: BaseException) -> bool:
    """Whether the agent's own code raised this, or handed us something that we refuse, such as a NaN."""
    cause: BaseException | None = error
    seen = set()
    while cause is not None and id(cause) not in seen:  # An agent may have raised its own error over the real one.
        if is_machines(cause) or isinstance(cause, SolverError):
            return False
        seen.add(id(cause))
        cause = cause.__cause__ or cause.__context__
    return isinstance(error, InputError) or not _arose_in_our_code(error)
