"""The plan that the network corrects: an even pace, split at equal marginal cost. All features are ratios to it.

It is made from the queue as it stands, so a task of a hundred times the mean looks like any other.
"""

from collections.abc import Sequence
from typing import NamedTuple

from wpmec_agents.neural import time_sharing
from wpmec_agents.neural.features import FIXED_FEATURES, Conditions, Hardware, Stage
from wpmec_agents.neural.network import TINY, Array, Backend, Stocks, Table, product_log, total
from wpmec_agents.neural.time_sharing import USUAL_CHARGING, Radio

STATE_FEATURES = FIXED_FEATURES + 26
TIME_FEATURES = 8  # More of them, under time sharing.
_SPARE = 2.0  # On the energy of the bits that are worth computing at the usual price, as it may come cheaper.


class Plan(NamedTuple):
    """In SI units."""

    pace: Array  # bits a slot
    local: Array  # those of them that the user computes
    last_share: Array  # what the last slot can take, over the pace
    relief: Array  # the share of its bits that a user computes to spare the server
    due: Array  # bits that must leave in this slot
    energy: Array  # of a slot at this pace
    useful: Array  # the energy that is worth storing
    worth: Array  # of its first joule
    room: Array  # the bits that the server can still take
    time_price: Array  # joules at the access point for a whole slot, under tdma
    charging_odds: Array  # the beam's time over the senders', under half duplex


def work_energy(ops: Backend, hardware: Hardware, offload_cost: Array, local: Array, offload: Array) -> Array:
    """(3) plus (4)."""
    return hardware.local_cost * local**3 + offload_cost * ops.xp.expm1(hardware.rate * offload)


def balanced_local(ops: Backend, hardware: Hardware, radio: tuple[Array, Array], relief: Array, served: Array) -> Array:
    """The local bits at which the next one costs what sending and serving it would. They may exceed ``served``."""
    xp, rate, (offload_cost, max_offload) = ops.xp, hardware.rate, radio
    x = product_log(ops, 0.5 * (xp.log(offload_cost * rate**3 / (12 * hardware.local_cost)) + rate * served))
    return xp.maximum(xp.sqrt((2 * x / rate) ** 2 + (relief * served) ** 2), served - max_offload)


def local_within(
    ops: Backend, hardware: Hardware, radio: Radio, time: Array, time_price: Array, relief: Array, served: Array
) -> Array:
    """``balanced_local`` for a user that may send for a share ``time`` of the slot, and pays for what it uses."""
    narrowed, most = hardware._replace(rate=hardware.rate / time), time * radio.top / hardware.rate
    least = ops.xp.sqrt(time_sharing.least_local(ops, hardware, radio, time_price) ** 2 + (relief * served) ** 2)
    return ops.xp.maximum(balanced_local(ops, narrowed, (time * radio.noise, most), relief, served), least)


class _UsualSlot(NamedTuple):
    """A slot at the even pace, over the usual uplink."""

    local: Array
    offload: Array
    energy: Array
    time: Array
    time_price: Array


def _usual_slot(
    ops: Backend, stage: Stage, hardware: Hardware, conditions: Conditions, relief: Array, pace: Array
) -> _UsualSlot:
    xp, noise, most = ops.xp, conditions.usual_offload_cost, conditions.usual_max_offload
    radio, budget = Radio(noise, most * hardware.rate, conditions.price), 1 - USUAL_CHARGING * stage.half_duplex
    if stage.shares_time:
        time = budget * (pace / total(pace) if stage.tdma else 1.0)
        local, most = local_within(ops, hardware, radio, time, 0.0, relief, pace), time * most
    else:
        local = balanced_local(ops, hardware, (noise, most), relief, pace)
    local = xp.minimum(xp.minimum(local, pace), hardware.max_local) + 1e-12 * pace
    offload = xp.minimum(xp.maximum(pace - local, 0.0), most)
    if not stage.shares_time:
        return _UsualSlot(local, offload, work_energy(ops, hardware, noise, local, offload), 1.0, 0.0 * pace)
    time, price = time_sharing.share_time(ops, stage, hardware, radio, offload + 1e-3 * xp.minimum(pace, most), budget)
    energy = hardware.local_cost * local**3 + time_sharing.sending_energy(ops, hardware, noise, offload, time)
    return _UsualSlot(local, offload, energy, time, price)


def make_plan(ops: Backend, stage: Stage, *tables: Table) -> tuple[Plan, Table]:
    """A block, from the hardware, the conditions, the stocks and the fresh bits to the plan and the state's ratios."""
    xp, hardware, conditions, stocks = ops.xp, Hardware(*tables[0]), Conditions(*tables[1]), Stocks(*tables[2])
    slots, later = xp.maximum(conditions.left - 1, 1.0), xp.maximum(conditions.left - 2, 0.01)
    even = pace = (stocks.queue + conditions.mean_bits * later) / slots
    due = [stocks.queue * float(stage.left == 1)] * 3
    if stage.deadline and stage.left > 1:
        expiring = [xp.maximum(stocks.queue - fresh, 0.0) for fresh in tables[3]]
        for ahead, bits in enumerate(expiring):
            pace = xp.maximum(pace, bits / (ahead + 1))
        due = [expiring[min(ahead, len(expiring) - 1)] for ahead in range(3)]
    if stage.left == 2:  # What the last slot could not compute is due too.
        due[0] = xp.maximum(due[0], stocks.queue - hardware.max_local)

    load = total(pace)
    serving = xp.sqrt(hardware.server_cost) * load
    relief = serving / (serving + xp.sqrt(hardware.local_cost * conditions.price) * pace)
    relief = xp.maximum(relief, 1 - hardware.max_server / load)
    usual = _usual_slot(ops, stage, hardware, conditions, relief, pace)
    local = usual.local
    last_share = local / pace / (1 + 4 * conditions.busy * (conditions.last_bits / local) ** 2)
    pace = pace - even * last_share / (slots + last_share)

    dearest = hardware.drop_cost / conditions.price  # No bit is worth more energy than its drop costs.
    energy = xp.minimum(usual.energy, dearest * pace)
    energy = xp.minimum(energy, 2 * hardware.saturation)
    steady = energy * xp.minimum(later, 3.0) + xp.minimum(hardware.local_cost * local**3, energy)
    forced = hardware.local_cost * xp.minimum(conditions.last_bits, hardware.max_local) ** 3
    forced = xp.minimum(forced, dearest * conditions.last_bits)
    if stage.guarded and stage.drops:  # Most of a large last task is dropped, and takes no energy.
        forced = xp.minimum(forced, _SPARE * dearest * xp.sqrt(dearest / (3 * hardware.local_cost)) / 3)
    useful = xp.minimum(xp.minimum(steady + forced, hardware.capacity + energy), 4 * hardware.saturation)
    worth = (
        conditions.price * (steady + conditions.busy * forced) / (steady + forced) * (1.0 if stage.left > 1 else 0.1)
    )
    room = hardware.max_server * float(stage.left > 1)
    if not stage.deadline:
        room = xp.minimum(room * slots, xp.maximum(room * conditions.left - stocks.backlog, 0.0))
    odds, beam = 0.0 * pace, energy * conditions.price
    if stage.half_duplex:
        odds = time_sharing.charging_odds(ops, hardware, energy, beam, 2 * total(beam))
    plan = Plan(pace, local, last_share, relief, due[0], energy, useful, worth, room, usual.time_price, odds)
    ratios = _ratios(ops, hardware, conditions, stocks, plan, usual, due)
    return plan, [*ratios, *(_time_ratios(ops, stage, hardware, conditions, plan, usual) if stage.shares_time else ())]


def _ratios(
    ops: Backend,
    hardware: Hardware,
    conditions: Conditions,
    stocks: Stocks,
    plan: Plan,
    usual: _UsualSlot,
    due: list[Array],
) -> Table:
    (queue, battery, backlog), users, pace, sent = stocks, hardware.users, plan.pace, total(usual.offload)
    exponent = hardware.rate * usual.offload / usual.time
    beam, stored, held = plan.energy * conditions.price, plan.useful * conditions.price, battery / plan.useful
    slot_beam, server, capacity = total(beam), hardware.server_cost * sent**3, hardware.capacity + 1e-3 * plan.energy
    bit_cost = beam * (3 + exponent) / pace + 3 * server / (sent + TINY)
    around_one = (
        queue / pace,
        pace / conditions.mean_bits,
        held,
        battery / plan.energy,
        plan.useful / plan.energy,
        plan.worth / conditions.price,
        plan.local / pace,
        plan.last_share,
        exponent,
        users * beam / slot_beam,
        users * stored / total(stored),
        users * pace / total(pace),
        server / slot_beam,
        backlog / (sent + 0.01 * pace * users),
    )
    from_zero = (
        0.3 * held,
        *(bits / pace for bits in due),
        battery / capacity,
        plan.energy / capacity,
        plan.energy / hardware.saturation,
        plan.local / hardware.max_local,
        pace / (hardware.max_local + conditions.max_offload),
        sent / hardware.max_server,
        slot_beam / hardware.max_beam,
        4 * bit_cost / hardware.drop_cost,
    )
    return bounded(ops, around_one, from_zero)


def _time_ratios(
    ops: Backend, stage: Stage, hardware: Hardware, conditions: Conditions, plan: Plan, usual: _UsualSlot
) -> Table:
    turns, nothing = hardware.users if stage.tdma else 1.0, 0.0 * plan.pace
    hurried = usual.offload / conditions.max_offload  # The time that it takes at the radio's full power.
    around_one = turns * usual.time, hardware.users * hardware.drop_cost / total(hardware.drop_cost)
    from_zero = (
        nothing + 0.5 * stage.tdma,
        nothing + 0.5 * stage.half_duplex,
        usual.time * hardware.circuit / usual.energy,
        total(hurried) if stage.tdma else hurried,
        plan.time_price / total(usual.energy * conditions.price),
        plan.charging_odds,
    )
    return bounded(ops, around_one, from_zero)


def bounded(ops: Backend, around_one: Sequence[Array], from_zero: Sequence[Array]) -> Table:
    """Ratios whose logarithms make bounded features: zero near one for the first kind, and at zero for the second."""
    ratios = [ratio + 0.03 for ratio in around_one] + [4 * ratio + 1 for ratio in from_zero]
    return [ops.xp.minimum(ratio, 200.0) for ratio in ratios]
