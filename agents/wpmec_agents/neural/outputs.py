"""From the network's outputs to bits and bids, and from a beam to what the network sees of it.

The public functions are blocks. Their tables are the hardware, the conditions, the stocks and the plan, then their own.
"""

from typing import NamedTuple

from wpmec_agents.neural.features import Conditions, Hardware
from wpmec_agents.neural.network import TINY, Array, Backend, Decision, Stocks, Table, total, up_to
from wpmec_agents.neural.plan import Plan, Stage, balanced_local, bounded, work_energy

FEEDBACK_FEATURES = 11
_MOST_OUTPUT = 8.0


class Output(NamedTuple):
    """Each moves the logarithm of a marginal cost or of an amount. Zero keeps the plan."""

    pace: Array
    split: Array
    worth: Array
    reach: Array
    server: Array
    price: Array  # of energy, when deciding which bits to give up


class _Work(NamedTuple):
    local: Array
    offload: Array
    energy: Array


class _Slot(NamedTuple):
    ops: Backend
    stage: Stage
    hardware: Hardware
    conditions: Conditions
    stocks: Stocks
    plan: Plan


def _slot(ops: Backend, stage: Stage, tables: tuple[Table, ...]) -> _Slot:
    return _Slot(ops, stage, Hardware(*tables[0]), Conditions(*tables[1]), Stocks(*tables[2]), Plan(*tables[3]))


def _output(ops: Backend, table: Table) -> Output:
    return Output(*(ops.xp.minimum(ops.xp.maximum(row, -_MOST_OUTPUT), _MOST_OUTPUT) for row in table))


def _served(slot: _Slot, output: Output) -> Array:
    """An output moves the marginal cost, so it moves fewer bits where the cost is steep."""
    ops, xp, plan, queue = slot.ops, slot.ops.xp, slot.plan, slot.stocks.queue
    if slot.stage.left > 2:
        exponent = xp.minimum(slot.hardware.rate * xp.maximum(plan.pace - plan.local, 0.0), 4 * plan.pace / plan.local)
        served = up_to(ops, xp.log(plan.pace) + output.pace / (2 + 0.5 * exponent), queue)
    else:  # The last slot cannot offload, so choose what is left for it.
        served = queue / (1 + (slot.stage.left - 1) * plan.last_share * xp.exp(-0.5 * output.pace))
    return xp.maximum(served, plan.due)


def _work(slot: _Slot, output: Output) -> _Work:
    (ops, stage, hardware, conditions, _, plan), xp = slot, slot.ops.xp
    served = local = _served(slot, output)
    if stage.left > 1:
        local = balanced_local(ops, hardware, (conditions.offload_cost, conditions.max_offload), plan.relief, served)
        steepness = 1.5 + 0.5 * xp.minimum(hardware.rate * local, 20.0)
        local = up_to(ops, xp.log(local) + output.split / steepness, served)
    max_local, max_offload = hardware.max_local, conditions.max_offload
    if stage.drops:  # No bit is worth more energy than its drop costs.
        dearest = hardware.drop_cost / conditions.price * xp.exp(-0.7 * output.price)
        max_local = xp.minimum(max_local, xp.sqrt(dearest / (3 * hardware.local_cost)))
        affordable = ops.softplus(4 * xp.log(dearest / (conditions.offload_cost * hardware.rate))) / (4 * hardware.rate)
        max_offload, local = xp.minimum(max_offload, affordable), xp.minimum(local, max_local)
    offload = xp.minimum(served - local, max_offload)
    if stage.drops:  # Send no more than the server can take, and first the bits that are due.
        urgent = xp.minimum(offload, xp.maximum(plan.due - local, 0.0))
        rest, taken = offload - urgent, total(urgent)
        rest_share = xp.minimum(xp.maximum(plan.room - taken, 0.0) / (total(rest) + TINY), 1.0)
        offload = urgent * xp.minimum(plan.room / (taken + TINY), 1.0) + rest * rest_share
    local = xp.maximum(local, xp.minimum(plan.due - offload, max_local))
    return _Work(local, offload, work_energy(ops, hardware, conditions.offload_cost, local, offload))


def make_bids(ops: Backend, stage: Stage, *tables: Table) -> tuple[Table, Table]:
    """From the outputs to the work, and the bids for the beam: need, worth and reach."""
    slot, output, xp = _slot(ops, stage, tables), _output(ops, tables[4]), ops.xp
    hardware, plan, work = slot.hardware, slot.plan, _work(slot, output)
    need, held = xp.maximum(work.energy - slot.stocks.battery, 0.0), xp.maximum(slot.stocks.battery - work.energy, 0.0)
    if stage.drops:
        need = xp.minimum(need, 0.9 * hardware.saturation)
        need = xp.minimum(need / (1 - need / hardware.saturation), hardware.max_beam * slot.conditions.gain)
    filled, headroom = plan.useful + held, xp.maximum(hardware.capacity - held, 0.0) + 0.1 * plan.useful
    worth = plan.worth * plan.useful / filled * xp.exp(0.7 * output.worth)
    return work, (need, worth, filled / (1 + filled / headroom) * xp.exp(0.7 * output.reach))


def _harvest(slot: _Slot, bids: Table, beam: Table) -> Array:
    """What users harvest of a beam that is scaled down to its cap."""
    (need, *_), (surplus, _, energy), hardware = bids, beam, slot.hardware
    if not slot.stage.drops:
        return need + surplus
    received = (need + surplus) * slot.ops.xp.minimum(hardware.max_beam / energy, 1.0)
    return received / (1 + received / hardware.saturation)


def review(ops: Backend, stage: Stage, *tables: Table) -> tuple[Table]:
    """From the work, the bids and their beam to the ratios that the next pass reads."""
    slot, work, (bids, beam), xp = _slot(ops, stage, tables), _Work(*tables[4]), tables[5:], ops.xp
    hardware, plan, harvest, (_, worth, _), (_, price, energy) = (
        slot.hardware,
        slot.plan,
        _harvest(slot, bids, beam),
        bids,
        beam,
    )
    balance = slot.stocks.battery + harvest - work.energy
    after = xp.maximum(balance, 0.0)
    energies = after / plan.useful, after / plan.energy, work.energy / plan.energy, harvest / plan.useful
    strains = (
        energy / hardware.max_beam,
        total(work.offload) / hardware.max_server,
        after / (hardware.capacity + 1e-3 * plan.energy),
        (after - balance) / plan.energy,
        xp.maximum(plan.due - work.local - work.offload, 0.0) / plan.pace,
    )
    return (bounded(ops, (price / slot.conditions.price, price / worth, *energies), strains),)


def conclude(ops: Backend, stage: Stage, *tables: Table) -> tuple[Decision]:
    """From the work, the bids, their beam and the last outputs to the decision."""
    slot, work, (bids, beam), xp = _slot(ops, stage, tables), _Work(*tables[4]), tables[5:7], ops.xp
    hardware, output, harvest = slot.hardware, _output(ops, tables[7]), _harvest(slot, bids, beam)
    available, (_, worth, _), (_, price, energy) = slot.stocks.battery + harvest, bids, beam
    if stage.drops:  # Take the same share of energy from computing and from sending, until the work is paid for.
        work = _work(slot, output)
        share = xp.minimum((available + 1e-90) / (work.energy + 1e-90), 1.0)
        offload = xp.log1p(share * xp.expm1(hardware.rate * work.offload)) / hardware.rate
        work = _Work(work.local * xp.exp(xp.log(share) / 3), offload, work.energy * share)
    battery = xp.minimum(xp.maximum(available - work.energy, 0.0), hardware.capacity)
    # A user who was outbid has only the solver's tolerance to spare. The environment sends what its work needs.
    asked, energy = harvest * (price < worth), xp.minimum(energy, hardware.max_beam)
    return (Decision(work.local, work.offload, _server_bits(slot, output, work), asked, battery, energy),)


def _server_bits(slot: _Slot, output: Output, work: _Work) -> Array:
    xp, bits, left = slot.ops.xp, slot.stocks.backlog, slot.conditions.left
    if slot.stage.left > 1 and not slot.stage.deadline:
        coming = total(work.offload + (left - 2) * xp.maximum(slot.plan.pace - slot.plan.local, 0.0))
        change = 0.2 * total(output.server) / slot.hardware.users
        bits = up_to(slot.ops, xp.log((bits + coming) / left + TINY) + change, bits)
    return xp.minimum(bits, slot.hardware.max_server)
