"""A scenario's fields on an environment: as keywords, changed between episodes, and never assigned."""

import sys
from typing import Any

import gymnasium as gym

from wpmec_gym.checks.errors import InputError, UnknownKeyword, unknown
from wpmec_gym.environments.batch import Batch
from wpmec_gym.environments.ids import scenario_of
from wpmec_gym.scenarios.scenario import ENVIRONMENT_KEYWORDS, SYSTEM_FIELDS, Scenario
from wpmec_gym.scenarios.sources import ScenarioSource, Source, change_source, open_source
from wpmec_gym.scenarios.statistics import Statistics

_LIBRARIES = ("gymnasium.", "stable_baselines3.")  # Other wrappers may have such attributes of their own.
_FIXED = {*SYSTEM_FIELDS, *ENVIRONMENT_KEYWORDS, "noise_power_dbm", "scenario", "num_threads"}
_GUARDED = frozenset({*Scenario.known_keys(), *_FIXED} - {"render_mode", "version"})  # These two are attributes.


class FieldAssigned(InputError, AttributeError):
    """A field's name was assigned to, which would change nothing."""


def _assigned(name: str, target: str) -> FieldAssigned:
    calls = f'call unwrapped.set_fields({name}=...), or on SB3\'s vectors env_method("set_fields", {name}=...)'
    remedy = f"make a new environment with {name}=" if name in _FIXED else calls
    return FieldAssigned(f"assigning {name} to {target} changes nothing: {remedy}")


class FieldGuard:
    """Refuses ``env.distance = 8``. A subclass may still give itself such an attribute in its ``__init__``."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _GUARDED and not hasattr(self, name):
            caller = sys._getframe(1)
            while caller.f_code.co_name == "__setattr__" and caller.f_back:
                caller = caller.f_back
            if caller.f_code.co_name != "__init__" or caller.f_locals.get("self") is not self:
                raise _assigned(name, "an environment")
        object.__setattr__(self, name, value)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Gymnasium's, except that a field's name is refused here, and not left on the outermost wrapper."""
        if found := force or name in _GUARDED or hasattr(self, name):
            setattr(self, name, value)
        return found


def check_wrappers() -> None:
    """Refuse a field that was assigned to a library's wrapper, as SB3's ``set_attr`` does. Call it from ``reset``.

    An environment does not know its wrappers, but they are the callers of its ``reset``.
    """
    caller = sys._getframe(2)
    while caller.f_back and "reset" in caller.f_code.co_name:
        wrapper, caller = caller.f_locals.get("self"), caller.f_back
        if type(wrapper).__module__.startswith(_LIBRARIES) and isinstance(wrapper, gym.Wrapper):
            for name in _GUARDED.intersection(vars(wrapper)):
                delattr(wrapper, name)
                raise _assigned(name, f"the wrapper {type(wrapper).__name__}")


class ScenarioFields(FieldGuard):
    """What the single and the vector environment say of their scenario, and how they change it."""

    _batch: Batch

    def _open_source(self, scenario: Any, instance: Any, assumed: Any, fields: dict[str, Any]) -> Source:
        for key in fields:
            if key not in Scenario.known_keys():
                hint = str(unknown("field", key, ["instance", "scenario", *Scenario.known_keys()]))
                name = type(self).__name__
                raise UnknownKeyword(f"{name}.__init__() got an unexpected keyword argument {key!r}: {hint}")
        return open_source(scenario, instance, fields, None if assumed is None else scenario_of(assumed))

    @property
    def statistics(self) -> Statistics:
        """What an agent may know in advance."""
        return self._batch.source.statistics

    @property
    def reward_scale(self) -> float:
        """The joules that make one unit of ``reward="energy"``."""
        return self._batch.reward_scale

    @property
    def current_scenario(self) -> Scenario | None:
        """The scenario that the next episode comes from, or None if an instance is replayed."""
        return self._batch.source.scenario if isinstance(self._batch.source, ScenarioSource) else None

    def set_fields(self, **fields: Any) -> None:
        """Change fields of the scenario from the next episode on, as in a curriculum.

        The spaces, the scales and ``statistics`` stay as they are. Sizes, constants and limits are refused.
        """
        self._batch.source = change_source(self._batch.source, fields)
