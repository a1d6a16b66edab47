"""One user's energy in one slot: what its work takes, and what the beam must bring for it."""

import math
from typing import Any

from llvmlite.ir import FunctionType
from numba.extending import intrinsic

from wpmec_gym.environments.kernels.batch_state import BEAM_CUT, WORK_CUT, Record, SlotView
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import inlined, kernel

NOTICED = 1.0 + 1e-6  # Smaller corrections are rounding and are not reported.
# The share of its saturation that a user can ask to harvest, physically and by default. All of it takes infinite power.
_MOST_SATURATED = 1.0 - 1e-9, 0.9


@intrinsic
def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c. Of two products in a sum LLVM fuses either, so the last digit would depend on the code around it."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [kind], FunctionType(kind, [kind] * 3)), values
        )

    return a(a, b, c), build


@inlined
def cap(value: float, most: float, episode: Record, correction: int) -> float:
    if value > NOTICED * most:
        episode.corrected |= correction
    return min(value, most)


@inlined
def time_at(view: SlotView, k: int) -> int:
    """Where ``view.bits`` holds a user's share of the slot, under time sharing."""
    return 2 * len(view.users) + 1 + k


@inlined
def work_energy(view: SlotView, k: int, local: float, offload: float) -> float:
    """(3) plus (4). Under time sharing, the user sends for its share of the slot, and pays for its circuits."""
    noise, exponent = view.setting.noise_energy / view.uplink_gain[k], view.setting.offload_rate * offload
    if view.time_sharing is None:
        sending = noise * math.expm1(exponent)
    else:
        share = view.bits[time_at(view, k)]
        sending = share * (noise * math.expm1(exponent / share) + view.users[k].circuit_energy) if share > 0.0 else 0.0
    return view.users[k].local_cost * local**3 + sending


@inlined
def harvest(view: SlotView, k: int, power: float) -> float:
    """(5), under saturation, from an hᴴQh of ``power``."""
    user = view.users[k]
    received = view.setting.slot_duration * user.efficiency * power
    return received / (1.0 + received / (user.saturation * view.episode.charging))


@inlined
def power_for(view: SlotView, k: int, energy: float) -> float:
    """The hᴴQh at which a user harvests ``energy``, or as much as a beam for it alone could give."""
    user, setting, episode = view.users[k], view.setting, view.episode
    saturation = user.saturation * episode.charging
    energy = min(energy, _MOST_SATURATED[setting.flat_action] * saturation)
    power = energy / (1.0 - energy / saturation) / (setting.slot_duration * user.efficiency)
    if episode.beam_cap < math.inf:
        power = cap(power, episode.beam_cap * squared_norm(view.downlink[k]), episode, BEAM_CUT)
    return max(power, 1e-200) if power > 0.0 else 0.0


@kernel
def cut_work(view: SlotView, k: int, energy: float) -> None:
    """Scale a user's bits down together until they take ``energy``, by Newton's method from above."""
    local, offload, rate = view.bits[k], view.bits[len(view.users) + k], view.setting.offload_rate
    computing, first = view.users[k].local_cost * local**3, view.setting.noise_energy / view.uplink_gain[k]
    spare = energy
    if view.time_sharing is not None and offload > 0.0:
        at, circuit = time_at(view, k), view.users[k].circuit_energy
        # Fewer bits would not spare the circuits, so the time shrinks too once they take half of all there is.
        shrink = 0.5 * energy / (circuit * view.bits[at]) if circuit * view.bits[at] > 0.5 * energy else 1.0
        rate /= view.bits[at]
        view.bits[at] *= shrink
        first, spare = first * view.bits[at], energy - circuit * view.bits[at]
        offload, rate = (shrink * offload, rate / shrink) if view.bits[at] > 1e-100 else (0.0, 0.0)
        if shrink * NOTICED < 1.0:
            view.episode.corrected |= WORK_CUT
    share = (spare / computing) ** (1.0 / 3.0) if computing > spare else 1.0
    if offload > 0.0:
        share = min(share, math.log1p(spare / first) / (rate * offload))
    for _ in range(30):
        snr = math.expm1(rate * (share * offload))
        excess = _multiply_add(first, snr, view.users[k].local_cost * (share * local) ** 3) - spare
        if excess <= 1e-14 * energy:
            break
        share -= excess / (3.0 * computing * share**2 + first * rate * offload * math.exp(rate * offload * share))
    if share * NOTICED < 1.0:
        view.episode.corrected |= WORK_CUT
    view.bits[k], view.bits[len(view.users) + k] = share * local, share * offload
