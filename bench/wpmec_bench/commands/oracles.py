"""``wpmec solve`` and ``check``."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wpmec_bench.commands.options import (
    AsJson,
    check_output,
)
from wpmec_bench.commands.terminal import show
from wpmec_bench.text.numbers import joules, percent

if TYPE_CHECKING:
    from wpmec_gym import Instance, ScheduleCheck

File = Annotated[Path, typer.Argument(help="An instance: .npz or .mat.", show_default=False)]
_VIOLATIONS_SHOWN = 10


def _cost_rows(instance: "Instance", check: "ScheduleCheck") -> list[tuple[str, str]]:
    """The energy, after the cost and the drops if there can be any."""
    rows = [("Energy", joules(check.energy))]
    if instance.drop_cost is None:
        return rows
    share = check.dropped_bits / (instance.arrivals.sum() or 1.0)
    return [("Cost", joules(check.cost)), ("Dropped", f"{check.dropped_bits:,.0f} bits ({percent(share)})"), *rows]


def solve(
    file: File,
    solver: Annotated[str, typer.Option(help="fast, cvxpy or ellipsoid.")] = "fast",
    scheme: Annotated[str, typer.Option(help="joint, local-only, full-offloading, myopic or separate.")] = "joint",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the schedule: .npz, .mat or .csv.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find an instance's least cost, with a lower bound that proves it."""
    check_output(out, (".npz", ".mat", ".csv"), [file])
    import wpmec_gym
    import wpmec_oracles

    instance = wpmec_gym.load_instance(file)
    solution = wpmec_oracles.solve(instance, solver, scheme, progress=True)
    if out:
        wpmec_gym.save_schedule(solution.schedule, out)
    parts = wpmec_gym.check_schedule(instance, solution.schedule)
    data = {name: getattr(solution, name) for name in ("energy", "lower_bound", "relative_gap", "iterations")}
    data |= {"beam_energy": parts.beam_energy, "server_energy": parts.server_energy, "solver": solver, "scheme": scheme}
    data |= {"cost": solution.cost, "dropped_bits": solution.dropped_bits}
    rows = [
        *_cost_rows(instance, parts),
        ("  beam", joules(parts.beam_energy)),
        ("  server", joules(parts.server_energy)),
        ("Lower bound", joules(solution.lower_bound)),
        ("Certified to", f"{solution.relative_gap:.1e}"),
    ]
    show(as_json, data, f"{file}: {scheme}, by {solver}", rows, note=f"Wrote {out}." if out else "")


def check(
    file: File,
    schedule: Annotated[Path, typer.Argument(help="A schedule: .npz, .mat or .csv.", show_default=False)],
    tolerance: Annotated[float, typer.Option(help="Relative slack on each constraint.")] = 1e-6,
    as_json: AsJson = False,
) -> None:
    """Check a schedule made elsewhere against every constraint, and score it. Exits with 1 if it is infeasible."""
    import wpmec_gym
    import wpmec_oracles
    from wpmec_oracles.sampling import excess

    instance = wpmec_gym.load_instance(file)
    result = wpmec_gym.check_schedule(instance, wpmec_gym.load_schedule(schedule), tolerance)
    optimum = wpmec_oracles.solve(instance)
    gap = float(excess(result.cost, optimum.cost)) if result.feasible else None
    data = {"feasible": result.feasible, "energy": result.energy, "optimal_energy": optimum.energy, "gap": gap}
    data |= {"cost": result.cost, "dropped_bits": result.dropped_bits, "optimal_cost": optimum.cost}
    rows = [*_cost_rows(instance, result), ("Optimum", joules(optimum.cost))]
    rows += [("Gap", "none: the schedule is infeasible" if gap is None else percent(gap))]
    lines = [*map(str, result.violations[:_VIOLATIONS_SHOWN])]
    if len(result.violations) > _VIOLATIONS_SHOWN:
        lines.append(f"and {len(result.violations) - _VIOLATIONS_SHOWN} more. Slots and users count from 0.")
    title = f"{schedule} is {'feasible' if result.feasible else 'infeasible'}"
    show(as_json, {**data, "violations": [*map(asdict, result.violations)]}, title, rows, note="\n".join(lines))
    raise typer.Exit(not result.feasible)
