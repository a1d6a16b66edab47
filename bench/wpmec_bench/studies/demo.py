"""The first thing that a new user runs."""

import tempfile

from wpmec_agents import load_agent, load_policy, train
from wpmec_agents.training.trainer import require_training_extra
from wpmec_gym import WpmecError
from wpmec_gym.checks import check_integer
from wpmec_oracles import Report, evaluate

_SCENARIO = "shared-band"


def run_demo(steps: int, episodes: int) -> tuple[dict[str, Report], str]:
    """Reports on the same episodes, worst first, and a closing note. Without torch it scores the shipped PPO."""
    check_integer("episodes", episodes, 1)
    agents = {name: load_agent(name, _SCENARIO) for name in ("random", "zero", "myopic", "mpc", "neural")}
    try:
        require_training_extra()
    except WpmecError as error:
        agents["ppo (shipped)"], note = load_agent("ppo-v1", _SCENARIO), f"Nothing was trained, as {error}."
    else:
        with tempfile.TemporaryDirectory() as folder:
            train("ppo-v1", _SCENARIO, folder, steps, progress=True)
            agents["ppo (just trained)"] = load_policy(folder)
        note = f"Untrained, PPO plays zero. Train for longer: wpmec train ppo-v1 --scenario {_SCENARIO} --out runs/ppo"
    reports = {name: evaluate(agent, _SCENARIO, episodes, progress=True) for name, agent in agents.items()}
    return dict(sorted(reports.items(), key=lambda item: -item[1].gap)), note
