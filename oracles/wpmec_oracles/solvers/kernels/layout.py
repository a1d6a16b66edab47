"""The arrays that the fast solver works on. The first axis is the node, and parents come before children."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from wpmec_gym.numerics import WIDTH, Cones, Lanes, allocating, as_floats, feature, inlined, new_cones, real_lanes

# A node's scalar variables: a block of users for each of these, then the server's two, counted from the end.
LOCAL, OFFLOAD, BATTERY, QUEUE = range(4)
SERVER, BACKLOG = -2, -1
# Limits add more in between. Four blocks hold the room below the caps of the four above. Then come the energy that
# is wasted and the bits that are dropped. The energy that each user receives stands just before BEAM, the energy sent.
ROOM, WASTE, DROP = 4, 8, 9
BEAM, BEAM_ROOM, SERVER_DROP, SERVER_ROOM = range(-6, -2)
# Time sharing adds blocks for the shares of the slot in which users send, the room below their radios' caps, each
# band's idle share, and the exponents of (4). One variable follows: the share in which the access point may charge.
TIME, RATE_ROOM, IDLE, EXPONENT, CHARGING = range(10, 15)
# A node's balance equations and their prices: a block of users for energy, one for tasks, and last the server.
# Limits add, in between, a block for the energy received and then the beam's cap.
BEAM_PRICE = -2
# Before those, time sharing adds a block for the equations that tie the exponents, one for the price of each user's
# band, and what the whole slot is worth. The sweep steps none of them: they follow from the rest.
LINK, BAND_PRICE, TIME_PRICE = range(2, 5)

Array = Any  # An array, or None where a problem lacks the feature. Each such kind of problem is compiled apart.
JOINT, LOCAL_ONLY, FULL_OFFLOADING, MYOPIC = range(4)
STIFF = 1e130  # The curvature that pins a variable which must be zero.


class Sharing(NamedTuple):
    """How the time of a slot is shared."""

    tdma: bool
    half_duplex: bool
    circuit: np.ndarray  # (users,): joules that a radio's circuits draw in a whole slot
    most_rate: np.ndarray  # (nodes, users): the most bits that a user can send in a whole slot


class Problem(NamedTuple):
    """Problem (10) on a tree. Covariances are in joules here: τ·Q."""

    parent: np.ndarray  # (nodes,), -1 at the root
    branch: np.ndarray  # (nodes,): probability given the parent
    channel: np.ndarray  # (nodes, users, antennas): √η·h
    offload_cost: np.ndarray  # (nodes, users): τσ²/g
    arrivals: np.ndarray  # (nodes, users), with the starting queue in the root's
    demand: np.ndarray  # (nodes, users): joules spent on top of the work, less the starting battery at the root
    local_cost: np.ndarray  # (users,)
    offload_rate: float
    server_cost: float
    backlog: float  # at the start
    scheme: int
    cap: Array  # (nodes, 4·users + 2): on the variables that there are without limits. None: no limits at all.
    saturation: np.ndarray  # (users,): τS. This and the next three are infinite where there is no such limit.
    beam_cap: float  # τP
    drop_cost: float  # the server's, which is the highest
    user_drop_cost: np.ndarray  # (users,)
    sharing: Any  # Sharing, or None. It counts as a limit.


class Shape(NamedTuple):
    weight: np.ndarray  # (nodes,): probability
    left: np.ndarray  # (nodes,): slots after this one; zero at a leaf
    free: np.ndarray  # (nodes, variables): one, or zero for a variable that must be zero
    carry: float  # one, or zero if batteries are emptied after every slot


class Point(NamedTuple):
    """An iterate without its covariances, or a direction."""

    primal: np.ndarray  # (nodes, variables)
    dual: np.ndarray  # (nodes, variables): the multipliers of primal ≥ 0
    price: np.ndarray  # (nodes, equations), given that the node is reached


class Model(NamedTuple):
    """The first-order model of the optimality conditions at a point."""

    residual: np.ndarray  # (nodes, equations)
    slope: np.ndarray  # (nodes, 2·users): joules per local bit, and per offloaded bit
    gradient: np.ndarray  # (nodes, variables): of the Lagrangian, without the multipliers of primal ≥ 0
    stiffness: np.ndarray  # (nodes, variables): its curvature, with the barrier's
    force: np.ndarray  # (nodes, variables): the Newton system's right side for the gradient
    imbalance: np.ndarray  # (nodes, equations): its right side for the equations
    expected: np.ndarray  # (nodes, equations): the children's mean prices
    leak: Array  # (nodes, 2·users): how the wasted energy and the dropped bits answer to their prices
    serving: Array  # (nodes, 2): the server's own stiffness and force, before those of its drops join them
    turns: Array  # (nodes, 6, users): how the uses of time answer to the prices


class Beams(NamedTuple):
    """The covariances. Node n is lane n % 8 of block n // 8.

    Under limits each antenna counts as one more user here, so that their harvests sum to the beam's energy.
    """

    cones: Cones
    harvest: Lanes  # (blocks, 3, users): the harvest, the harvest of the target T, and the prices' step
    schur: Lanes  # (blocks, users, users): how the harvest answers to the energy prices
    weight: Lanes  # (blocks,): probabilities, zero in the padding


class Harvesting(NamedTuple):
    """Under limits, the totals that a covariance is priced by: each user's received energy, and last its trace."""

    coupling: Lanes  # (blocks, totals, totals): how the totals answer to their prices
    factor: Lanes  # the same shape: Cholesky's, of the coupling plus the compliance
    vectors: Lanes  # (blocks, 6, totals)


class Sweep(NamedTuple):
    """Matrices over the state, with each row cut into lanes. The floats view the same memory."""

    compliance: Lanes  # (nodes, states, parts): the inverse curvature of the cost-to-go after a node
    response: Lanes  # (nodes, states, parts): d prices / d state before the users' work
    vectors: Lanes  # (nodes, 5, parts)
    compliance_floats: np.ndarray
    response_floats: np.ndarray
    vector_floats: np.ndarray


class Answer(NamedTuple):
    primal: np.ndarray  # (nodes, variables)
    covariance: np.ndarray  # (nodes, antennas, antennas), joules
    price: np.ndarray  # (nodes, equations)


class Tuning(NamedTuple):
    goal: float  # stop at this relative distance between the cost and its bound
    negligible: float  # joules to add to the cost in that comparison
    max_iterations: int
    reach: float  # the share of the way to the boundary that a step may go
    max_exponent_rise: float
    least_centring: float
    most_centring: float
    leniency: float  # the factor by which a step may miss the fall that the merit check asks for
    correction: float  # the weight of Mehrotra's second-order term
    bold: bool  # aim far even where the predictor is blocked: quicker, but about 1 setting in 500 stalls
    # Added to each diagonal of the sweep, relative to it. Where the server's energy dominates, the problem is nearly
    # a degenerate linear program, and undamped pivots drown in rounding. Refinement removes the bias.
    damping: float
    refinements: int  # of the Newton step, once the gap is small


class Workspace(NamedTuple):
    """All that one solve works on."""

    problem: Problem
    shape: Shape
    tuning: Tuning
    point: Point
    beams: Beams  # the rest of the point
    harvesting: Any  # Harvesting, under limits
    model: Model  # at the point
    sweep: Sweep  # the model's Newton system, factored
    step: Point
    trial: Point  # where a step would lead, and scratch space until then
    trial_model: Model


@feature
def is_limited(problem: Problem) -> bool:
    return problem.cap is not None


@feature
def shares_time(problem: Problem) -> bool:
    return problem.sharing is not None


@register_jitable
def received_at(users: int, k: int) -> int:
    """The variable for the energy that a user receives. One more user gives the beam's."""
    return BEAM - users + k


@register_jitable
def received_price_at(users: int, k: int) -> int:
    return BEAM_PRICE - users + k


@inlined
def cap_of(problem: Problem, node: int, variable: int) -> float:
    return problem.cap[node, variable] if is_limited(problem) else np.inf


@register_jitable
def widths(users: int, limited: bool, sharing: bool) -> tuple[int, int]:
    """How many variables a node has, and how many prices."""
    if sharing:
        return 15 * users + 7, 5 * users + 3
    return (11 * users + 6, 3 * users + 2) if limited else (4 * users + 2, 2 * users + 1)


@allocating
def zeros(rows: int, columns: int) -> np.ndarray:
    return np.zeros((rows, columns))


@allocating
def new_point(problem: Problem) -> Point:
    nodes, users = problem.arrivals.shape
    variables, prices = widths(users, is_limited(problem), shares_time(problem))
    return Point(zeros(nodes, variables), zeros(nodes, variables), zeros(nodes, prices))


@allocating
def new_model(problem: Problem) -> Model:
    nodes, users = problem.arrivals.shape
    a, b = new_point(problem), new_point(problem)
    slope, expected = zeros(nodes, 2 * users), zeros(nodes, a.price.shape[1])
    leak, serving = (zeros(nodes, 2 * users), zeros(nodes, 2)) if is_limited(problem) else (None, None)
    turns = np.zeros((nodes, 6, users)) if shares_time(problem) else None
    return Model(a.price, slope, a.primal, a.dual, b.primal, b.price, expected, leak, serving, turns)


@allocating
def new_beams(nodes: int, users: int, antennas: int) -> Beams:
    blocks = (nodes + WIDTH - 1) // WIDTH
    harvest, schur = real_lanes(blocks, 3, users), real_lanes(blocks, users, users)
    return Beams(new_cones(blocks, users, antennas), harvest, schur, real_lanes(1, 1, blocks)[0, 0])


@allocating
def new_harvesting(nodes: int, users: int) -> Harvesting:
    blocks, size = (nodes + WIDTH - 1) // WIDTH, users + 1
    return Harvesting(real_lanes(blocks, size, size), real_lanes(blocks, size, size), real_lanes(blocks, 6, size))


@allocating
def new_sweep(nodes: int, users: int) -> Sweep:
    states = 2 * users + 1
    parts = (states + WIDTH - 1) // WIDTH
    a, b, v = real_lanes(nodes, states, parts), real_lanes(nodes, states, parts), real_lanes(nodes, 5, parts)
    square = (nodes, states, parts * WIDTH)
    return Sweep(a, b, v, as_floats(a, square), as_floats(b, square), as_floats(v, (nodes, 5, parts * WIDTH)))


@allocating
def new_workspace(problem: Problem, shape: Shape, tuning: Tuning) -> Workspace:
    nodes, users, antennas = problem.channel.shape
    point, step, trial = new_point(problem), new_point(problem), new_point(problem)
    model, trial_model = new_model(problem), new_model(problem)
    beams = new_beams(nodes, users + antennas if is_limited(problem) else users, antennas)
    harvesting, sweep = new_harvesting(nodes, users) if is_limited(problem) else None, new_sweep(nodes, users)
    return Workspace(problem, shape, tuning, point, beams, harvesting, model, sweep, step, trial, trial_model)
