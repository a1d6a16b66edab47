"""Tune a controller on validation episodes, and store the result with the shipped agents.

    python scripts/tune_controllers.py AGENT SCENARIO [EPISODES]

This is a coordinate search from the stored settings: try each setting's neighbours, keep what lowers the
gap, and repeat with finer steps. Tree sizes and windows are budgets, so they are set by hand.
"""

import json
import sys
from typing import Any

from filelock import FileLock

from wpmec_agents.registry import CONTROLLERS, SHIPPED, load_agent
from wpmec_gym.files import write_text
from wpmec_oracles import evaluate

_LYAPUNOV = {"queue_weight": 3.0, "backlog_weight": 3.0, "urgency": 2.0, "energy_price": 2.0}
FIRST_STEPS = {
    "lyapunov": _LYAPUNOV | {"battery_weight": 1.5, "battery_target": 2.0},
    "mpc": {"gain_factor": 1.2, "arrival_factor": 1.2},
    "tree-mpc": {"gain_factor": 1.15},
}


def tune(name: str, scenario: str, episodes: int) -> dict[str, Any]:
    best = load_agent(name, scenario).model_dump()
    seen: dict[str, float] = {}

    def gap(settings: dict[str, Any]) -> float:
        if str(settings) not in seen:
            seen[str(settings)] = evaluate(CONTROLLERS[name](**settings), scenario, episodes, 1, split="validation").gap
            print(f"{seen[str(settings)]:.4f} {settings}", flush=True)
        return seen[str(settings)]

    for power in (1.0, 0.5, 0.25)[: len(FIRST_STEPS[name])]:
        for key, step in FIRST_STEPS[name].items():
            for factor in (step**power, step**-power):
                start = best
                for _ in range(5):
                    trial = best | {key: float(f"{min(best[key] * factor, 8 if key == 'urgency' else 1e6):.3g}")}
                    if gap(trial) >= gap(best):
                        break
                    best = trial
                if best is not start:
                    break
    print(f"best for {name} on {scenario}: {gap(best):.4f} {best}")
    return best


if __name__ == "__main__":
    agent, scenario_name = sys.argv[1:3]
    tuned, path = tune(agent, scenario_name, int(sys.argv[3]) if sys.argv[3:] else 200), SHIPPED / "controllers.json"
    with FileLock(".tuning.lock"):
        table = json.loads(path.read_text())
        table[agent][scenario_name] = tuned
        write_text(path, json.dumps(table, indent=1) + "\n")
