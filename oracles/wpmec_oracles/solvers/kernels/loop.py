"""The fast solver's main loop: a primal-dual interior-point method with a merit check."""

from typing import NamedTuple

import numpy as np

from wpmec_gym.numerics import WIDTH, cone, entry, kernel
from wpmec_oracles.solvers.kernels import certificate, harvesting, layout, residuals, riccati, steps
from wpmec_oracles.solvers.kernels.balances import new_shape
from wpmec_oracles.solvers.kernels.certificate import Proof
from wpmec_oracles.solvers.kernels.layout import Answer, Beams, Point, Problem, Tuning, Workspace, is_limited
from wpmec_oracles.solvers.kernels.start import start


class Progress(NamedTuple):
    """Joules, except the count."""

    value: float  # tends to the optimum
    gap: float  # the sum of the complementary products
    worth: float  # of the residuals
    goal: float  # the gap that is small enough
    products: float  # how many share the gap


@entry("the fast oracle")
def solve(problem: Problem, tuning: Tuning, answer: Answer, scratch: np.ndarray) -> tuple[Proof, int]:
    """Fill in ``answer``. Returns what it proves, with an infinite energy on overflow, and the iterations."""
    return _iterate(layout.new_workspace(problem, new_shape(problem), tuning), answer, scratch)


@kernel
def _iterate(work: Workspace, answer: Answer, scratch: np.ndarray) -> tuple[Proof, int]:
    problem, shape, tuning = work.problem, work.shape, work.tuning
    cost = start(work)
    if cost == 0.0:
        steps.copy(work.point.primal, answer.primal)
        return certificate.prove(problem, shape, answer, work.trial.price, scratch), 0
    if not cost < 1e100:
        return Proof(np.inf, 0.0, 0.0, np.inf, 0.0), 0

    iteration, length = 0, 1.0
    while True:
        now = _assess(work)
        giving_up = length == 0.0 or iteration == tuning.max_iterations
        if giving_up or now.gap + now.worth < now.goal:
            _copy_answer(work.point, work.beams, answer)
            proof = certificate.prove(problem, shape, answer, work.trial.price, scratch)
            if giving_up or proof.cost - proof.bound <= tuning.goal * (proof.cost + tuning.negligible):
                return proof, iteration
        if is_limited(problem):
            harvesting.factor(work)
        riccati.factor(problem, shape, work.model, work.beams, work.sweep, tuning.damping)
        length = _correct(work, now, _predict(work, now))
        if length > 0.0:
            steps.move_beams(work.beams, length)
            steps.move(problem, work.point, work.step, length, work.point)
            if is_limited(problem):
                harvesting.renew_slack(work)
        iteration += 1


@kernel
def _assess(work: Workspace) -> Progress:
    problem, shape, point, model = work.problem, work.shape, work.point, work.model
    cone_gap = residuals.linearise_beams(work.beams)
    if is_limited(problem):
        harvesting.read(work)
    value = residuals.linearise(problem, shape, point, model)
    if not is_limited(problem):
        residuals.add_harvest(work.beams, model)
    gap, worth = residuals.errors(shape, point, model, point)
    products = float(len(shape.weight) * problem.channel.shape[2])
    for node in range(len(shape.weight)):
        for j in range(shape.free.shape[1]):
            products += shape.free[node, j]
    return Progress(value, gap + cone_gap, worth, work.tuning.goal * (value + work.tuning.negligible), products)


@kernel
def _predict(work: Workspace, now: Progress) -> float:
    """Leave the predictor in ``work.step``, and return the gap to aim for.

    The gap never runs far ahead of the residuals, nor far below the goal. There the steps only centre,
    which removes the residuals that keep a schedule from being certified.

    On a long horizon one node often blocks the predictor. A bold aim does not let it hold back the rest.
    """
    tuning = work.tuning
    steps.aim(work, 0.0, 0.0)
    steps.find_step(work, 0)
    rate, cross, _ = steps.complete(work, False)
    length = 1.0 / max(rate, 1.0)
    left = min(1.0 - length + length**2 * cross / now.gap, 1.0)
    centring = max(min(left**3, 0.3) if tuning.bold else left**2, tuning.least_centring)
    centring = min(centring, tuning.most_centring)
    return max(max(centring * now.gap, min(0.2 * now.worth, 0.5 * now.gap)), 0.3 * now.goal)


@kernel
def _correct(work: Workspace, now: Progress, target: float) -> float:
    """Find a step to a point whose gap plus residuals is smaller. Returns its length, or zero.

    Mehrotra's corrector comes first, then a plain centred direction, then ever shorter steps along that.
    """
    problem, shape, tuning, beams = work.problem, work.shape, work.tuning, work.beams
    point, step, trial = work.point, work.step, work.trial
    correction, length, cone_cross = tuning.correction, 1.0, 0.0
    refinements = tuning.refinements if now.gap < 1e-4 * now.value else 0
    for attempt in range(12):
        if attempt < 2:
            steps.aim(work, target / now.products, correction)
            steps.find_step(work, refinements)
            rate, _, cone_cross = steps.complete(work, True)
            reach = tuning.reach - 0.1 * (1.0 - 1.0 / max(rate, 1.0))
            length = 1.0 / max(max(rate / reach, steps.exponent_rate(problem, step) / tuning.max_exponent_rise), 1.0)
        steps.move(problem, point, step, length, trial)
        residuals.linearise(problem, shape, trial, work.trial_model)
        if not is_limited(problem):
            steps.foresee_harvest(beams, step, length, work.trial_model)
        cone_gap = steps.foresee_gap(beams, length) + length**2 * cone_cross
        gap, worth = residuals.errors(shape, trial, work.trial_model, trial)
        before = now.gap + residuals.errors(shape, point, work.model, trial)[1]  # Equal weights make it a descent.
        if cone_gap + gap + worth < max(tuning.leniency * (1.0 - 0.02 * length) * before, now.goal):
            return length
        target, correction, length = max(target, 0.5 * now.gap), 0.0, 0.5 * length
    return 0.0


@kernel
def _copy_answer(point: Point, beams: Beams, answer: Answer) -> None:
    for node in range(len(point.primal)):
        if node % WIDTH == 0:
            cone.unscale(beams.cones, node // WIDTH)
        cone.read_covariance(beams.cones, node % WIDTH, 1.0, answer.covariance[node])
    steps.copy(point.primal, answer.primal)
    steps.copy(point.price, answer.price)
