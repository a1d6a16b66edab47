"""Train the general neural policy on generated scenarios, into a folder for ``shipped/neural-general``."""

import argparse
import json
import shlex
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch

from wpmec_agents import load_policy
from wpmec_agents.common.policy_files import write_policy
from wpmec_agents.neural.decision_rule import DecisionRule, TimeSharingRule
from wpmec_agents.neural.training.generator import GeneratedScenarios
from wpmec_agents.neural.training.initialization import widened
from wpmec_agents.neural.training.learner import PathwiseLearner
from wpmec_agents.neural.training.settings import NeuralSettings
from wpmec_agents.neural.weights import SECOND, network_for

SAVES = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--steps", type=int, default=5_000_000)
    parser.add_argument("--seed", type=int, default=0, help="of the weights and episodes; the scenarios stay the same")
    parser.add_argument("--learning-rate", type=float, default=7e-3)
    parser.add_argument("--from", dest="start", type=Path, help="the folder of a policy to begin with")
    parser.add_argument("--width", type=int, default=64, help="at least that of the policy to begin with")
    parser.add_argument("--time-sharing", action="store_true", help="train the second network, and keep the first")
    arguments = parser.parse_args()
    if arguments.time_sharing and not arguments.start:
        parser.error("--time-sharing needs --from, for the first network")
    settings, weights = NeuralSettings(learning_rate=arguments.learning_rate, width=arguments.width), None
    stored = {}
    facts = {
        "seed": arguments.seed,
        "settings": settings.model_dump(),
        "command": shlex.join(["python", *sys.argv]),
        "versions": {name: version(name) for name in ("wpmec-gym", "torch", "numpy")},
    }
    if arguments.start:
        stored, rng = load_policy(arguments.start).weights, np.random.default_rng(arguments.seed)
        weights = widened(network_for(stored, arguments.time_sharing), arguments.width, rng)
        earlier = json.loads((arguments.start / "policy.json").read_text())
        facts["start"] = {key: earlier[key] for key in ("command", "steps", "seconds", "start") if key in earlier}
    arguments.out.mkdir(parents=True)
    torch.set_num_threads(1)
    scenarios, prefix = GeneratedScenarios(0, arguments.time_sharing), SECOND * arguments.time_sharing
    learner = PathwiseLearner(scenarios, settings, arguments.steps, arguments.seed, 0, weights)
    started = time.process_time()
    for part in range(1, SAVES + 1):
        learner.learn(arguments.steps * part // SAVES, lambda steps: None)
        seconds = round(time.process_time() - started, 1)
        arrays = stored | {prefix + name: values for name, values in learner.policy_arrays().items()}
        needed = (TimeSharingRule if any(name.startswith(SECOND) for name in arrays) else DecisionRule).format_version
        done = {"algorithm": "neural", "steps": learner.steps, "seconds": seconds}
        write_policy(arguments.out, arrays, None, needed, **done, **facts)
        print(f"{learner.steps:,} steps in {seconds} s", flush=True)


if __name__ == "__main__":
    main()
