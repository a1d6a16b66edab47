"""From the network's outputs to bits and bids, and from a beam to what the network sees of it.

The public functions are blocks. Their tables are the hardware, the conditions, the stocks and the plan, then their own.
"""

from typing import NamedTuple

from wpmec_agents.neural import time_sharing
from wpmec_agents.neural.features import Conditions, Hardware, Stage
from wpmec_agents.neural.network import TINY, Array, Backend, Decision, Stocks, Table, total, up_to
from wpmec_agents.neural.plan import Plan, balanced_local, bounded, local_within, work_energy
from wpmec_agents.neural.time_sharing import Radio

FEEDBACK_FEATURES, OUTPUTS = 11, 6
TIME_FEEDBACK, TIME_OUTPUTS = 5, 2  # More of each, under time sharing.
_MOST_OUTPUT, _MOST_SENDING = 8.0, 4.0


class Output(NamedTuple):
    """Each moves the logarithm of a marginal cost or of an amount. Zero keeps the plan."""

    pace: Array
    split: Array
    worth: Array
    reach: Array
    server: Array
    price: Array  # of energy, when deciding which bits to give up
    haste: Array = 0.0  # the price of time, to this user
    charging: Array = 0.0  # the odds of the beam's time


class _Work(NamedTuple):
    local: Array
    offload: Array
    energy: Array
    time: Array  # the share of the slot in which a user sends
    charging: Array  # and that in which the beam is on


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
    if slot.stage.left > 2 and slot.stage.tdma:  # One user's bits hardly move the price of time.
        served = up_to(ops, xp.log(plan.pace) + 0.5 * output.pace, queue)
    elif slot.stage.left > 2:
        exponent = xp.minimum(slot.hardware.rate * xp.maximum(plan.pace - plan.local, 0.0), 4 * plan.pace / plan.local)
        served = up_to(ops, xp.log(plan.pace) + output.pace / (2 + 0.5 * exponent), queue)
    else:  # The last slot cannot offload, so choose what is left for it.
        served = queue / (1 + (slot.stage.left - 1) * plan.last_share * xp.exp(-0.5 * output.pace))
    return xp.maximum(served, plan.due)


def _due_first(slot: _Slot, local: Array, offload: Array, size: Array, room: Array) -> Array:
    """The offloads that fit into ``room``, of which each bit takes ``size``."""
    xp = slot.ops.xp
    urgent = xp.minimum(offload, xp.maximum(slot.plan.due - local, 0.0))
    rest, taken = offload - urgent, total(urgent * size)
    rest_share = xp.minimum(xp.maximum(room - taken, 0.0) / (total(rest * size) + TINY), 1.0)
    return urgent * xp.minimum(room / (taken + TINY), 1.0) + rest * rest_share


def _sending_budget(slot: _Slot, output: Output) -> Array:
    """The share of the slot that the senders may take."""
    if not slot.stage.half_duplex:
        return 1.0
    return 1 / (1 + slot.plan.charging_odds * slot.ops.xp.exp(0.5 * total(output.charging) / slot.hardware.users))


def _work(slot: _Slot, output: Output, budget: Array) -> _Work:
    (ops, stage, hardware, conditions, _, plan), xp = slot, slot.ops.xp
    served = local = _served(slot, output)
    price = conditions.price * xp.exp(-0.7 * output.haste) if stage.shares_time else conditions.price
    radio = Radio(conditions.offload_cost, conditions.max_offload * hardware.rate, price)
    if stage.left > 1:
        if stage.shares_time:
            local = local_within(ops, hardware, radio, budget, plan.time_price, plan.relief, served)
        else:
            local = balanced_local(ops, hardware, (radio.noise, conditions.max_offload), plan.relief, served)
        steepness = 1.5 + 0.5 * xp.minimum(hardware.rate * local, 20.0)
        local = up_to(ops, xp.log(local) + output.split / steepness, served)
        if stage.guarded:  # Send no bit that costs far more than computing even the last of them would.
            first, last = radio.noise * hardware.rate, 3 * hardware.local_cost * served**2
            local = xp.maximum(local, served - xp.log1p(_MOST_SENDING * last / first) / hardware.rate)
    max_local, max_offload = hardware.max_local, conditions.max_offload
    if stage.drops:  # No bit is worth more energy than its drop costs.
        dearest = hardware.drop_cost / conditions.price * xp.exp(-0.7 * output.price)
        max_local = xp.minimum(max_local, xp.sqrt(dearest / (3 * hardware.local_cost)))
        affordable = ops.softplus(4 * xp.log(dearest / (conditions.offload_cost * hardware.rate))) / (4 * hardware.rate)
        max_offload, local = xp.minimum(max_offload, affordable), xp.minimum(local, max_local)
    offload = xp.minimum(served - local, budget * max_offload)
    if stage.drops:  # Send no more than the server can take.
        offload = _due_first(slot, local, offload, 1.0, plan.room)
    if stage.tdma:
        offload = _due_first(slot, local, offload, 1 / (max_offload + TINY), budget)
    local = xp.maximum(local, xp.minimum(plan.due - offload, max_local))
    if not stage.shares_time:
        whole = 0.0 * local + 1.0
        return _Work(local, offload, work_energy(ops, hardware, radio.noise, local, offload), whole, whole)
    radio = radio._replace(top=(max_offload + TINY) * hardware.rate)
    time, _ = time_sharing.share_time(ops, stage, hardware, radio, offload, budget)
    energy = hardware.local_cost * local**3 + time_sharing.sending_energy(ops, hardware, radio.noise, offload, time)
    return _Work(local, offload, energy, time, time_sharing.charging_share(ops, stage, time, budget))


def _while_charging(slot: _Slot, work: _Work) -> Hardware:
    """The hardware, with the limits of a beam that is on for a part of the slot."""
    hardware = slot.hardware
    if not slot.stage.half_duplex:
        return hardware
    return hardware._replace(max_beam=work.charging * hardware.max_beam, saturation=work.charging * hardware.saturation)


def make_bids(ops: Backend, stage: Stage, *tables: Table) -> tuple[Table, Table]:
    """From the outputs to the work, and the bids for the beam: need, worth and reach."""
    slot, output, xp = _slot(ops, stage, tables), _output(ops, tables[4]), ops.xp
    work = _work(slot, output, _sending_budget(slot, output))
    hardware, plan = _while_charging(slot, work), slot.plan
    need, held = xp.maximum(work.energy - slot.stocks.battery, 0.0), xp.maximum(slot.stocks.battery - work.energy, 0.0)
    if stage.drops:
        need = xp.minimum(need, 0.9 * hardware.saturation)
        need = xp.minimum(need / (1 - need / hardware.saturation), hardware.max_beam * slot.conditions.gain)
    filled, headroom = plan.useful + held, xp.maximum(hardware.capacity - held, 0.0) + 0.1 * plan.useful
    worth = plan.worth * plan.useful / filled * xp.exp(0.7 * output.worth)
    return work, (need, worth, filled / (1 + filled / headroom) * xp.exp(0.7 * output.reach))


def _harvest(slot: _Slot, work: _Work, bids: Table, beam: Table) -> Array:
    """What users harvest of a beam that is scaled down to its cap."""
    (need, *_), (surplus, _, energy), hardware = bids, beam, _while_charging(slot, work)
    if not slot.stage.drops:
        return need + surplus
    received = (need + surplus) * slot.ops.xp.minimum(hardware.max_beam / energy, 1.0)
    return received / (1 + received / hardware.saturation)


def review(ops: Backend, stage: Stage, *tables: Table) -> tuple[Table, ...]:
    """From the work, the bids and their beam to the ratios that the next pass reads.

    Under half duplex a new plan follows them, which gives the beam the time that this one would need.
    """
    slot, work, (bids, beam), xp = _slot(ops, stage, tables), _Work(*tables[4]), tables[5:], ops.xp
    hardware, plan, harvest = _while_charging(slot, work), slot.plan, _harvest(slot, work, bids, beam)
    (need, worth, _), (surplus, price, energy) = bids, beam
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
    ratios = bounded(ops, (price / slot.conditions.price, price / worth, *energies), strains)
    if not stage.shares_time:
        return (ratios,)
    exponent, turns = hardware.rate * work.offload / work.time, hardware.users if stage.tdma else 1.0
    at_top = exponent / (hardware.rate * slot.conditions.max_offload)
    ratios += bounded(ops, (turns * work.time, exponent, 3 * work.charging), (at_top, harvest / hardware.saturation))
    if not stage.half_duplex:
        return (ratios,)
    odds = time_sharing.charging_odds(ops, slot.hardware, harvest, price * (need + surplus), energy)
    return ratios, plan._replace(charging_odds=odds)


def conclude(ops: Backend, stage: Stage, *tables: Table) -> tuple[Decision]:
    """From the work, the bids, their beam and the last outputs to the decision."""
    slot, work, (bids, beam), xp = _slot(ops, stage, tables), _Work(*tables[4]), tables[5:7], ops.xp
    hardware, output, harvest = _while_charging(slot, work), _output(ops, tables[7]), _harvest(slot, work, bids, beam)
    available, (_, worth, _), (_, price, energy) = slot.stocks.battery + harvest, bids, beam
    if stage.drops:  # Take the same share of energy from computing and from sending, until the work is paid for.
        work = _work(slot, output, 1 - work.charging + TINY if stage.half_duplex else 1.0)
        share = xp.minimum((available + 1e-90) / (work.energy + 1e-90), 1.0)
        offload, time = xp.log1p(share * xp.expm1(hardware.rate * work.offload)) / hardware.rate, work.time
        if stage.shares_time:
            noise = slot.conditions.offload_cost
            offload, time = time_sharing.cut_sending(ops, hardware, noise, work.offload, time, share)
        work = _Work(work.local * xp.exp(xp.log(share) / 3), offload, work.energy * share, time, work.charging)
    battery = xp.minimum(xp.maximum(available - work.energy, 0.0), hardware.capacity)
    # A user who was outbid has only the solver's tolerance to spare. The environment sends what its work needs.
    asked, energy = harvest * (price < worth), xp.minimum(energy, hardware.max_beam)
    return (Decision(work.local, work.offload, _server_bits(slot, output, work), asked, battery, energy, work.time),)


def _server_bits(slot: _Slot, output: Output, work: _Work) -> Array:
    xp, bits, left = slot.ops.xp, slot.stocks.backlog, slot.conditions.left
    if slot.stage.left > 1 and not slot.stage.deadline:
        coming = total(work.offload + (left - 2) * xp.maximum(slot.plan.pace - slot.plan.local, 0.0))
        change = 0.2 * total(output.server) / slot.hardware.users
        bits = up_to(slot.ops, xp.log((bits + coming) / left + TINY) + change, bits)
    return xp.minimum(bits, slot.hardware.max_server)
