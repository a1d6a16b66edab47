"""``wpmec solve`` and ``check``."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wpmec_bench.commands.options import AsJson, check_output
from wpmec_bench.commands.terminal import show
from wpmec_bench.text.numbers import joules, percent

if TYPE_CHECKING:
    from wpmec_gym import Instance, ScheduleCheck
    from wpmec_oracles import Solution

File = Annotated[Path, typer.Argument(help="An instance: .npz or .mat.", show_default=False)]
_VIOLATIONS_SHOWN = 10
_MODES_SHOWN = 20  # slots, and users


def _cost_rows(instance: "Instance", check: "ScheduleCheck") -> list[tuple[str, str]]:
    """The energy, after the cost and the drops if there can be any."""
    rows = [("Energy", joules(check.energy))]
    if instance.drop_cost is None:
        return rows
    share = check.dropped_bits / (instance.arrivals.sum() or 1.0)
    return [("Cost", joules(check.cost)), ("Dropped", f"{check.dropped_bits:,.0f} bits ({percent(share)})"), *rows]


def _shared_time(instance: "Instance", solution: "Solution") -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """How the time is used, and what more would be worth: for JSON, and as rows."""
    system, times = instance.system, solution.schedule.offload_time
    if times is None:
        return {}, []
    sending = float((times.sum(axis=1) if system.tdma else times.max(axis=1)).mean() / system.slot_duration)
    charging = float(system.charging_share(times).mean())
    rows = [("Time that users send", percent(sending))]
    rows += [("Time left to charge", percent(charging))] * system.half_duplex
    rows += [("Worth of more time", f"{solution.prices.time.mean():.3g} J/s in the mean slot")]
    return {"sending_share": sending, "charging_share": charging, "time_prices": solution.prices.time.tolist()}, rows


def _mode_rows(solution: "Solution") -> list[tuple[str, str]]:
    """A line for each user, if they fit."""
    local, offload = solution.schedule.local_bits.T > 0, solution.schedule.offload_bits.T > 0
    rows = [
        ("Modes", f"{offload.sum():,} offload (O), {local.sum():,} compute (C), {(~local & ~offload).sum():,} idle")
    ]
    if max(local.shape) <= _MODES_SHOWN:
        letters = (map(".CO".__getitem__, row) for row in local + 2 * offload)
        rows += [(f"  user {user}", " ".join(row)) for user, row in enumerate(letters)]
    return rows


def solve(
    file: File,
    solver: Annotated[str, typer.Option(help="fast, cvxpy or ellipsoid.")] = "fast",
    scheme: Annotated[str, typer.Option(help="joint, local-only, full-offloading, myopic or separate.")] = "joint",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the schedule: .npz, .mat or .csv.")] = None,
    as_json: AsJson = False,
    binary: Annotated[
        bool, typer.Option("--binary", help="In each slot a user only offloads or only computes: search those modes.")
    ] = False,
    budget: Annotated[int | None, typer.Option(help="For --binary, the most solves.", show_default="4096")] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="How close the lower bound must come.", show_default="by solver")
    ] = None,
) -> None:
    """Find an instance's least cost, with a lower bound that proves it."""
    check_output(out, (".npz", ".mat", ".csv"), [file])
    if binary and (solver, scheme) != ("fast", "joint"):
        raise typer.BadParameter("it needs the solver fast and the scheme joint", param_hint="--binary")
    if budget is not None and not binary:
        raise typer.BadParameter("it goes with --binary", param_hint="--budget")
    import wpmec_gym
    import wpmec_oracles

    instance = wpmec_gym.load_instance(file)
    if binary:
        limit = {} if budget is None else {"budget": budget}
        solution = wpmec_oracles.search_modes(instance, tolerance, progress=True, **limit)
    else:
        solution = wpmec_oracles.solve(instance, solver, scheme, tolerance=tolerance, progress=True)
    if out:
        wpmec_gym.save_schedule(solution.schedule, out)
    parts = wpmec_gym.check_schedule(instance, solution.schedule)
    data = {name: getattr(solution, name) for name in ("energy", "lower_bound", "relative_gap", "iterations")}
    data |= {"beam_energy": parts.beam_energy, "server_energy": parts.server_energy, "solver": solver, "scheme": scheme}
    data |= {"cost": solution.cost, "dropped_bits": solution.dropped_bits, "proved": solution.proved}
    data["modes"] = None if solution.modes is None else solution.modes.tolist()
    times, time_rows = _shared_time(instance, solution)
    proof = "Certified to", f"{solution.relative_gap:.1e}"
    if not solution.proved:
        proof = "Not proved", f"other modes might cost up to {percent(solution.relative_gap)} less"
    rows = [
        *_cost_rows(instance, parts),
        ("  beam", joules(parts.beam_energy)),
        ("  server", joules(parts.server_energy)),
        *time_rows,
        *(_mode_rows(solution) if binary else ()),
        ("Lower bound", joules(solution.lower_bound)),
        proof,
    ]
    title = f"{file}: {'binary offloading' if binary else scheme}, by {solver}"
    show(as_json, data | times, title, rows, note=f"Wrote {out}." if out else "")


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
