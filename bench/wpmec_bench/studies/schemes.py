"""The paper's schemes, solved on the episodes that ``evaluate`` plays."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wpmec_gym import InputError, Instance, Scenario
from wpmec_oracles import SolverError, scored_instances, solve
from wpmec_oracles.scoring import chunks
from wpmec_oracles.workers import parallel_map


class Solved(NamedTuple):
    """One scheme on one episode. Where it has no certified answer the numbers are NaN, and ``problem`` says why."""

    cost: float  # J
    dropped_bits: float
    problem: str = ""


def _solve(instance: Instance, scheme: str) -> Solved:
    try:
        solution = solve(instance, scheme=scheme)
    except (SolverError, InputError) as error:
        return Solved(np.nan, np.nan, str(error))
    return Solved(solution.cost, solution.dropped_bits)


def _solve_chunk(schemes: Sequence[str], seed: int, split: str, chunk: tuple[Scenario, range]) -> list[list[Solved]]:
    instances = scored_instances(*chunk, seed, split=split)
    return [[_solve(instance, scheme) for scheme in schemes] for instance in instances]


def solve_schemes(
    scenarios: Sequence[Scenario], schemes: Sequence[str], episodes: int, seed: int, split: str, *where: Any
) -> list[dict[str, tuple[Solved, ...]]]:
    """For each scenario, each scheme's episodes. ``where`` is the ``jobs``, the ``cluster`` and the progress label."""
    work = [(scenario, chunk) for scenario in scenarios for chunk in chunks(range(episodes), scenario.num_slots)]
    rows = [row for part in parallel_map(partial(_solve_chunk, schemes, seed, split), work, *where) for row in part]
    tables = (rows[start : start + episodes] for start in range(0, len(rows), episodes))
    return [dict(zip(schemes, zip(*table, strict=True), strict=True)) for table in tables]
