"""Play agents where the world departs from what they were told, beside the better of zero and myopic."""

import argparse

import numpy as np

from wpmec_agents import load_agent
from wpmec_bench.studies.disturbances import KINDS, case_costs, draw_case

HALVES = {"tuning": range(96), "held-out": range(96, 192)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", choices=HALVES)
    parser.add_argument("agents", nargs="*", default=["neural", "mpc", "tree-mpc"])
    parser.add_argument("--episodes", type=int, default=30, help="of each case")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of some of the half's cases")
    arguments = parser.parse_args()
    by_kind: dict[str, list[list[float]]] = {kind: [] for kind in KINDS}
    for number in arguments.only or HALVES[arguments.half]:
        case, names = draw_case(number, arguments.episodes), ["zero", "myopic", *arguments.agents]
        costs = case_costs(case, {name: load_agent(name, case.scenario) for name in names})
        ratios = [costs[name] / min(costs["zero"], costs["myopic"]) for name in arguments.agents]
        by_kind[case.kind].append(ratios)
        print(f"{number:3}", *(f"{ratio:6.2f}" for ratio in ratios), case.description, flush=True)
    print("The median and the worst, for", ", ".join(arguments.agents))
    for kind, rows in by_kind.items():
        print(f"{kind:18}", *(f"{np.median(one):6.2f} {one.max():5.2f}" for one in np.transpose(rows)))


if __name__ == "__main__":
    main()
