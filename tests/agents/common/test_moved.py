"""The samples were saved with release b7fd476, and ``costs.json`` has what they cost there."""

import json
import pickle

from stable_baselines3 import PPO

from support import ROOT, near
from wpmec_oracles import evaluate

SAMPLES = ROOT / "tests/data/pickles"


def test_pickles_and_sb3_zips_that_name_the_old_modules_load_and_cost_the_same():
    agents = pickle.loads((SAMPLES / "agents.pkl").read_bytes()) | {"ppo.zip": PPO.load(SAMPLES / "ppo.zip")}
    costs = {name: evaluate(agent, "drain", 2, jobs=1, num_users=2, num_slots=3).cost for name, agent in agents.items()}
    assert costs == near(json.loads((SAMPLES / "costs.json").read_text()), 1e-4)
