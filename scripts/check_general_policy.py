"""Play the general neural policy beside mpc and myopic, on newly generated scenarios and on any that you name."""

import argparse
from typing import Any

import numpy as np

from wpmec_agents import load_agent, load_policy
from wpmec_agents.neural.training.generator import draw_scenario, draw_shape
from wpmec_gym import Instance, load_instance, load_scenario
from wpmec_oracles import evaluate


def compare(policy: Any, subject: Any, slots: int) -> tuple[float, ...]:
    """The policy's gap, and its cost over mpc's and over myopic's on the same episodes."""
    episodes = 1 if isinstance(subject, Instance) else max(slots // subject.num_slots, 8)
    agents = policy, load_agent("mpc", subject), load_agent("myopic", subject)
    ours, *others = (evaluate(agent, subject, episodes, jobs=1).gap for agent in agents)
    return ours, *((1 + ours) / (1 + gap) for gap in others)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="scenarios (.toml) and instances")
    parser.add_argument("--policy", help="a folder, in place of the shipped one")
    parser.add_argument("--count", type=int, default=40, help="scenarios to draw")
    parser.add_argument("--seed", type=int, default=2026, help="training drew with 0")
    parser.add_argument("--slots", type=int, default=300, help="to play of each scenario, in whole episodes")
    parser.add_argument("--time-sharing", action="store_true", help="draw scenarios whose users share time")
    arguments = parser.parse_args()
    subjects: dict[str, Any] = {}
    for number in range(arguments.count):
        rng = np.random.default_rng([arguments.seed, number])
        subjects[f"drawn {number}"] = draw_scenario(rng, draw_shape(rng, arguments.time_sharing))
    subjects |= {name: (load_scenario if name.endswith(".toml") else load_instance)(name) for name in arguments.files}
    rows = []
    print(f"{'':32}{'gap':>9}{'/ mpc':>9}{'/ myopic':>9}")
    for name, subject in subjects.items():
        policy = load_policy(arguments.policy) if arguments.policy else load_agent("neural", subject)
        rows.append(compare(policy, subject, arguments.slots))
        print("{:32}{:9.1%}{:9.3f}{:9.3f}".format(name, *rows[-1]), flush=True)
    _, by_mpc, by_myopic = np.transpose(rows)
    print(
        f"It beats mpc on {(by_mpc < 1).sum()} of {len(rows)}, with a median of {np.median(by_mpc):.3f} times its cost."
    )
    print(f"At worst it costs {by_mpc.max():.3f} times mpc, and {by_myopic.max():.3f} times myopic.")


if __name__ == "__main__":
    main()
