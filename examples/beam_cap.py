"""How strong must the sensor network's beam be? Writes beam-cap.png: python examples/beam_cap.py [EPISODES]"""

import sys

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from wpmec_agents import load_agent
from wpmec_gym import load_scenario
from wpmec_oracles import evaluate

WATTS = (0.25, 0.35, 0.5, 0.7, 1, 1.5, 2.5, 4)
episodes = int(sys.argv[1]) if sys.argv[1:] else 30

figure = Figure((9, 3.6), layout="constrained")
cost, drops = figure.subplots(1, 2, sharex=True)
for name in ("zero", "neural"):
    agent = load_agent(name, "sensor")
    reports = [evaluate(agent, load_scenario("sensor", max_beam_power=watts), episodes) for watts in WATTS]
    cost.plot(WATTS, [report.cost for report in reports], marker="o", label=name)
    drops.plot(WATTS, [report.dropped_share for report in reports], marker="o")
cost.plot(WATTS, [report.optimal_cost for report in reports], "k--", label="oracle")
drops.plot(WATTS, [report.optimal_dropped_share for report in reports], "k--")

cost.set(ylabel="Cost of an episode (J)", ylim=0)
cost.legend()
drops.set(ylabel="Bits dropped", ylim=0)
drops.yaxis.set_major_formatter(PercentFormatter(1, 0))
for axes in (cost, drops):
    axes.set(xscale="log", xlabel="max_beam_power (W)")
    axes.set_xticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
figure.savefig("beam-cap.png", dpi=110)
