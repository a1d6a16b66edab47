"""The first thing that a new user runs."""

import tempfile
from dataclasses import replace
from typing import Any

import numpy as np

from wpmec_agents import load_agent, load_policy, train
from wpmec_agents.training import require_training_extra
from wpmec_bench.leaderboard.suite import load_suite
from wpmec_gym import InputError, WpmecError
from wpmec_gym.checks import check_integer
from wpmec_oracles import Report, evaluate
from wpmec_oracles.playing import find_setup, play
from wpmec_oracles.sampling import interval, stream, why_unreliable
from wpmec_oracles.workers import progress_bar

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
    reports = {}
    with progress_bar("Scoring", len(agents)) as update:
        for name, agent in agents.items():
            reports[name] = score(agent, episodes)
            update(len(reports))
    return dict(sorted(reports.items(), key=lambda item: -item[1].gap)), note


def score(agent: Any, episodes: int) -> Report:
    """On the suite's first episodes, whose optima and whose luck are known, unless more are asked for than it has."""
    track = load_suite().tracks[SCENARIO]
    if episodes > len(track.optimum):
        return evaluate(agent, SCENARIO, episodes)
    setup = find_setup(agent, SCENARIO)
    env, instances = setup.env(), list(track.instances(range(episodes)))
    played = [play(agent, env, one, stream("agent", 0, index)) for index, one in enumerate(instances)]
    beam, server, seconds = np.array([(one.beam_energy, one.server_energy, one.seconds) for one in played]).T
    return Report(
        beam,
        server,
        track.optimum[:episodes],
        float(np.median(seconds)) / env.statistics.system.num_slots,
        track.floor,
        arrived_bits=sum(float(one.arrivals.sum()) for one in instances),
        played=setup.played,
        unreliable_reason=why_unreliable(beam + server),
    )


def calibrated_gaps(reports: dict[str, Report]) -> dict[str, tuple[float, tuple[float, float]]]:
    """Each gap and its interval, without the luck of the episodes. It is empty where they cannot be calibrated."""
    track, episodes = load_suite().tracks[SCENARIO], next(iter(reports.values())).episodes
    if track.calibration is None or not _LEAST_TO_CALIBRATE <= episodes <= len(track.optimum):
        return {}
    calibration = replace(track.calibration, costs=track.calibration.costs[:, :episodes])
    try:
        found = {name: calibration.gap(report.costs) for name, report in reports.items()}
    except InputError:  # No weights on these episodes give the controls their means.
        return {}
    return {name: (gap, interval(samples)) for name, (gap, samples) in found.items()}
