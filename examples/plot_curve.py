"""Plot the learning curves of runs of ``wpmec train``.

python examples/plot_curve.py curve.png RUN [RUN ...]
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

if len(sys.argv) < 3:
    sys.exit(__doc__)
out, *runs = sys.argv[1:]

figure = Figure(figsize=(7, 3.2), layout="constrained")
axes = figure.add_subplot(xlabel="Steps", ylabel="Gap on validation episodes")
for run in runs:
    curve = pd.read_csv(Path(run, "curve.csv"))
    axes.plot(curve["steps"], curve["gap"], marker="o", label=run)
axes.set(xlim=(0, None), ylim=(0, 1.05 * axes.get_ylim()[1]))
axes.xaxis.set_major_formatter(EngFormatter(sep=""))
axes.yaxis.set_major_formatter(PercentFormatter(1))
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(out, dpi=120)
