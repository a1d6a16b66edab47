"""The least that the rest of an episode can cost, from each state that a policy reaches in it."""

from wpmec_gym import Instance, SlotState
from wpmec_oracles.solvers.fast import first_attempt
from wpmec_oracles.solvers.kernels import layout
from wpmec_oracles.solvers.loose import solve_loosely
from wpmec_oracles.solvers.problem import block, pose
from wpmec_oracles.solvers.tree import Tree, chain, unchecked_tree

TOLERANCE = 1e-3


class CostToGo:
    """The rest of an episode is the whole without its first slots. So the episode is posed once, and then sliced.

    A call changes nothing here, so the plays of one episode can share it, on several threads too.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance, self._whole = instance, pose(chain(instance))

    def __call__(self, state: SlotState) -> float:
        """Joules, at most ``TOLERANCE`` of them above the least."""
        cost = first_attempt(self.problem(state), TOLERANCE)
        return solve_loosely(self.tree(state), tolerance=TOLERANCE).cost if cost is None else cost

    def tree(self, state: SlotState) -> Tree:
        """The slots that are left."""
        instance, whole, left = self._instance, self._whole, state.slots_left
        arrivals = instance.arrivals[-left:].copy()
        arrivals[0] = 0.0  # They are in the queue.
        slots = whole.parent[:left], whole.branch[:left], instance.downlink[-left:], instance.uplink_gain[-left:]
        return unchecked_tree(instance.system, *slots, arrivals, state.battery, state.queue, state.backlog, state.due)

    def problem(self, state: SlotState) -> layout.Problem:
        """``pose(self.tree(state))``, in a fraction of its time."""
        whole, left = self._whole, state.slots_left
        arrivals, demand = whole.arrivals[-left:].copy(), whole.demand[:left].copy()
        arrivals[0], demand[0] = state.queue, -state.battery
        cap = None if whole.cap is None else whole.cap[-left:].copy()
        if cap is not None and state.due is not None:
            # Until the bits that wait now have expired, the limit on the queue depends on their ages.
            unexpired = state.due[:0:-1].cumsum(axis=0)[::-1][:left]
            unexpired[1:] += arrivals[1 : len(unexpired)].cumsum(axis=0)
            cap[: len(unexpired), block(layout.QUEUE, len(state.queue))] = unexpired
        sharing = whole.sharing and whole.sharing._replace(most_rate=whole.sharing.most_rate[-left:])
        return whole._replace(
            parent=whole.parent[:left],
            branch=whole.branch[:left],
            channel=whole.channel[-left:],
            offload_cost=whole.offload_cost[-left:],
            arrivals=arrivals,
            demand=demand,
            backlog=state.backlog,
            cap=cap,
            sharing=sharing,
        )
