"""The modules in which earlier releases kept their classes. Users' pickles and SB3 zips name them."""

import sys
from functools import partial
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# The module then, the module now, and the names that a pickle can hold.
_MOVED = (
    ("baselines", "controllers.baselines", "Myopic RandomAgent Zero"),
    ("forecasts", "controllers.forecasts", "Forecaster"),
    ("lyapunov", "controllers.lyapunov", "Lyapunov"),
    ("predictive", "controllers.mpc", "Mpc TreeMpc"),
    ("choosing", "common.pretrained", "borrowed_from"),
    ("policies", "actor_critic.policies", "MlpPolicy SharedPolicy"),
    ("policies", "registry", "load_policy"),
    ("neural.units", "common.units", "Constants Units"),
    ("neural.rule", "neural.decision_rule", "Rule"),
    ("neural.first_rule", "neural.format1_rule", "FirstRule"),
    ("training.callback", "actor_critic.callback", "GapCallback"),
    ("training.sb3", "actor_critic.callback", "GapCallback"),
    ("training.repeats", "actor_critic.repeats", "RepeatedVecEnv SubtractLuck"),
    ("training.vec_env", "actor_critic.vec_env", "SB3VecEnv"),
    ("training.shared", "actor_critic.networks", "SharedPpoPolicy SharedSacPolicy SharedTd3Policy export_policy"),
    ("training.shared", "actor_critic.networks", "_ActionHead _UserFeatures"),
    ("training.shared", "actor_critic.critics", "_Critic _ValueHead"),
)
_RENAMED = {"Rule": "DecisionRule", "FirstRule": "Format1Rule", "_Critic": "SharedCritic", "_ValueHead": "ValueHead"}


def _find(module: str, name: str) -> Any:
    for then, now, names in _MOVED:
        if then == module and name in names.split():
            return resolve_name(f"wpmec_agents.{now}:{_RENAMED.get(name, name)}")
    raise AttributeError(f"module 'wpmec_agents.{module}' has no attribute {name!r}")


def keep_old_paths() -> None:
    """Stand in for each old module. A class is imported only when it is asked for, as some need torch."""
    for then, *_ in _MOVED:
        module = sys.modules[f"wpmec_agents.{then}"] = ModuleType(f"wpmec_agents.{then}")
        vars(module)["__getattr__"] = partial(_find, then)
