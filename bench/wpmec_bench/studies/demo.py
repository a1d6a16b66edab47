"""The first thing that a new user runs."""

import tempfile

import numpy as np

from wpmec_agents import load_agent, load_policy, train
from wpmec_agents.training import require_training_extra
from wpmec_bench.leaderboard.calibration import CONTROLS, Calibration
from wpmec_bench.leaderboard.suite import load_suite
from wpmec_gym import InputError, WpmecError
from wpmec_gym.checks import check_integer
from wpmec_oracles import Report, evaluate
from wpmec_oracles.sampling import interval

SCENARIO = "shared-band"
# The agents in the table. The JSON has random too, whose mean says nothing here.
ROLES = {
    "myopic": "never plans ahead",
    "zero": "an untrained network",
    "mpc": "plans on a forecast",
    "ppo (just trained)": "Stable-Baselines3's PPO",
    "ppo (shipped)": "Stable-Baselines3's PPO",
    "neural": "the best built-in agent",
}
_LEAST_TO_CALIBRATE = 50


def run_demo(steps: int, episodes: int) -> tuple[dict[str, Report], str]:
    """Reports on the same episodes, worst first, and a closing note. Without torch it scores the shipped PPO."""
    check_integer("episodes", episodes, 1)
    agents = {name: load_agent(name, SCENARIO) for name in ("random", "zero", "myopic", "mpc", "neural")}
    try:
        require_training_extra()
    except WpmecError as error:
        agents["ppo (shipped)"], note = load_agent("ppo-v1", SCENARIO), f"Nothing was trained, as {error}."
    else:
        with tempfile.TemporaryDirectory() as folder:
            train("ppo-v1", SCENARIO, folder, steps, progress=True)
            agents["ppo (just trained)"] = load_policy(folder)
        note = f"To train for longer: wpmec train ppo-v1 --scenario {SCENARIO} --out runs/ppo"
    reports = {name: evaluate(agent, SCENARIO, episodes, progress=True) for name, agent in agents.items()}
    return dict(sorted(reports.items(), key=lambda item: -item[1].gap)), note


def calibrated_gaps(reports: dict[str, Report]) -> dict[str, tuple[float, tuple[float, float]]]:
    """Each gap and its interval, by the true mean costs of the suite's controls. It is empty on too few episodes."""
    known, optimum = load_suite().tracks[SCENARIO].calibration, reports["zero"].optimal_costs
    if known is None or len(optimum) < _LEAST_TO_CALIBRATE:
        return {}
    costs = np.array([optimum, *(reports[name].costs for name in CONTROLS[1:])])
    calibration = Calibration(costs, known.means, known.covariance, known.fresh_episodes)
    try:
        found = {name: calibration.gap(report.costs) for name, report in reports.items()}
    except InputError:  # No weights on these episodes give the controls their means.
        return {}
    return {name: (gap, interval(samples)) for name, (gap, samples) in found.items()}
