"""Comparing what was played with the optimum: reports, and wrappers that pay or show the gap."""

from wpmec_oracles.scoring.arguments import find_subject as find_subject, prepare as prepare
from wpmec_oracles.scoring.batches import chunks as chunks
from wpmec_oracles.scoring.evaluation import optimal_report as optimal_report
from wpmec_oracles.scoring.optima import known_optima as known_optima
