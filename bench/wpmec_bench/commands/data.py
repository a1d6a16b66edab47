"""``wpmec inspect``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from wpmec_bench.commands.options import AsJson, check_output, parse_overrides
from wpmec_bench.commands.terminal import show

_RANGES = {"train": "training range", "test": "held-out range"}
_MOST_USERS = 32  # that get a row each
_UNITS = {
    **dict.fromkeys(["max_beam_power", "max_transmit_power", "harvest_saturation", "circuit_power"], "W"),
    **dict.fromkeys(["max_cpu_frequency", "server_max_frequency"], "Hz"),
    "battery_capacity": "J",
    "task_deadline": "slot(s)",
    "drop_cost": "J/bit",
}


def _bits(bits: float) -> str:
    return f"{bits:,.0f}" if bits >= 1000 else f"{bits:.4g}"


def _figures(part: dict[str, Any]) -> list[str]:
    if "total_seconds" in part:
        return [f"{part['total_seconds']:.4g} s"]
    if "total_bits" in part:
        return [f"{_bits(part['total_bits'])} bits", f"{part['idle_share']:.1%} idle"]
    gains = part.get("mean_gain_db")
    return [f"users' means {min(gains):.1f} to {max(gains):.1f} dB"] if gains else []


def _user_rows(reading: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for user, samples in enumerate((reading["samples"] or [])[:_MOST_USERS]):
        facts = [f"{samples:,} samples", f"{reading['coverage'][user]:.1%} coverage"]
        if "user_bits" in reading:
            facts.append(f"mean {_bits(reading['user_bits'][user] / reading['slots'])} bits a slot")
        for key, label in (("mean_gain_db", "mean"), ("mean_uplink_gain_db", "uplink")):
            facts += [f"{label} {reading[key][user]:.1f} dB"] if key in reading else []
        yield f"user {(reading['user_names'] or range(reading['users']))[user]}", "; ".join(facts)
    if len(reading["samples"] or []) > _MOST_USERS:
        yield "other users", "see --json"


def _rows(reading: dict[str, Any], with_origin: bool) -> Iterator[tuple[str, str]]:
    from wpmec_gym.files import listing

    yield reading["quantity"].replace("_", " ").upper(), reading["path"] or ""
    if with_origin:
        yield "format", reading["format"] + (f": {reading['variable']}" if reading["variable"] else "")
        yield "read as", reading["read_as"]
        if reading["rows"]:
            yield "header", listing(reading["header"]) if reading["header"] else "none"
            yield "rows", f"{reading['rows']:,}, from row {reading['first_row']:,}"
        if reading["used"]:
            yield "used", listing(reading["used"])
            yield "ignored", listing(reading["ignored"])
    for key, label in (("skipped", "skipped as lost"), ("filled", "counted as zero"), ("held", "held")):
        if reading[key]:
            yield label, f"{reading[key]:,}"
    yield from ((key, f"{reading[key]:,}") for key in ("slots", "users", "antennas") if reading[key])
    if reading["slot_duration"]:
        yield "slot", f"{reading['slot_duration']:g} s of the log"
    if "total_bits" in reading:
        yield "total", _figures(reading)[0]
        yield "by user", listing([_bits(bits).replace(",", "") for bits in reading["user_bits"]])
        idle = reading["idle_share"], reading["idle_slot_share"]
        yield "idle", "{:.1%} of users' slots; all users at once in {:.1%}".format(*idle)
    elif "total_seconds" in reading:
        yield "total", _figures(reading)[0]
        yield "by user", listing([f"{seconds:.4g}" for seconds in reading["user_seconds"]])
    elif not reading["samples"]:
        yield "mean gain, dB", listing([f"{gain:.1f}" for gain in reading["mean_gain_db"]])
    yield from _user_rows(reading)
    for name, part in reading["ranges"].items():
        slots = f"slots {part['start']:,} to {part['stop'] - 1:,}" if part["stop"] > part["start"] else "no slots"
        yield _RANGES[name], "; ".join([slots, *_figures(part)])


def _limit_rows(limits: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from wpmec_gym.files import listing

    yield "LIMITS", "" if limits else "none"
    for name, value in limits.items():
        values = value if isinstance(value, list) else [value]
        shown = listing([f"{one:g}" for one in (values if len(set(values)) > 1 else values[:1])])
        yield name, "true" if value is True else f"{shown} {_UNITS[name]}"


def _range_rows(ranges: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, pairs in ranges.items():
        yield (
            name,
            ", ".join(f"{low:g} to {high:g}" for low, high in (pairs if isinstance(pairs[0], list) else [pairs])),
        )


def inspect(
    subject: Annotated[
        str,
        typer.Argument(
            metavar="FILE_OR_SCENARIO", help="A trace, an instance, a schedule, a TOML file or a scenario's name."
        ),
    ],
    kind: Annotated[
        str | None,
        typer.Option("--as", help="arrivals, channels, instance, schedule or scenario.", show_default="by content"),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A reader's option, or a scenario's field; repeatable."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also plot it, as .png, .pdf or .svg.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what is read from a file or a scenario. Exits with 1 if one of a scenario's ranges has no tasks."""
    check_output(out, (".png", ".pdf", ".svg"), [subject])
    options = parse_overrides(overrides)
    for key in options.keys() & {"subject", "kind"}:
        raise typer.BadParameter(f"{key} is not an option", param_hint="--set")
    from wpmec_gym.scenarios import inspect_data

    found = inspect_data(subject, kind, **options)
    if out:
        found.plot(out)
    data, rows = found.summary(), []
    for index, reading in enumerate(data["readings"]):
        rows += [("", "")] * bool(index) + list(_rows(reading, with_origin=not index or found.kind == "scenario"))
    if found.kind in ("instance", "scenario"):
        rows += [("", ""), *_limit_rows(data["limits"])]
    if data["randomize"]:
        rows += [("", ""), ("DRAWN FOR EACH EPISODE", ""), *_range_rows(data["randomize"])]
    notes = [f"Warning: {doubt}" for doubt in found.doubts]
    notes += [f"Error: {problem}" for problem in found.problems] + [f"Wrote {out}"] * bool(out)
    show(as_json, data | {"plot": out}, f"{subject}, read as {found.kind}", rows, note="\n".join(notes))
    if found.problems:
        raise typer.Exit(1)
