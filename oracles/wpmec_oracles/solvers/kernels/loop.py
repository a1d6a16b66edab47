"""The fast solver's main loop: a primal-dual interior-point method with a merit check."""

from typing import NamedTuple

import numpy as np

from wpmec_gym.numerics import WIDTH, cone, entry, kernel
from wpmec_oracles.solvers.kernels import certificate, layout, residuals, riccati, steps
from wpmec_oracles.solvers.kernels.certificate import Answer
from wpmec_oracles.solvers.kernels.layout import Beams, Point, Problem, Tuning, Workspace
from wpmec_oracles.solvers.kernels.start import start


class Progress(NamedTuple):
    """Joules, except the count."""

    value: float  # the Lagrangian, which tends to the optimum
    gap: float  # the sum of the complementary products
    worth: float  # of the residuals
    goal: float  # the gap that is small enough
    products: float  # how many share the gap


@entry("the fast oracle")
def solve(problem: Problem, tuning: Tuning, answer: Answer, scratch: np.ndarray) -> tuple[float, float, int]:
    """Fill in ``answer``. Returns its energy (infinite on overflow), its lower bound and the iterations."""
    shape = certificate.new_shape(problem)
    work = layout.new_workspace(problem, shape, tuning)
    cost = start(problem, shape, work.point, work.beams, work.trial)
    if not 0.0 < cost < 1e100:
        return certificate.repair_schedule(problem, shape, answer) if cost == 0.0 else np.inf, 0.0, 0

    iteration, length = 0, 1.0
    while True:
        now = _assess(work)
        giving_up = length == 0.0 or iteration == tuning.max_iterations
        if giving_up or now.gap + now.worth < now.goal:
            _copy_answer(work.point, work.beams, answer)
            energy = certificate.repair_schedule(problem, shape, answer)
            bound = certificate.dual_bound(problem, shape, answer.price, work.trial.price, scratch)
            if giving_up or energy - bound <= tuning.goal * (energy + tuning.negligible):
                return energy, bound, iteration
        riccati.factor(problem, shape, work.model, work.beams, work.sweep)
        length = _correct(work, now, _predict(work, now))
        if length > 0.0:
            steps.move_beams(work.beams, length)
            steps.move(work.point, work.step, length, work.point)
        iteration += 1


@kernel
def _assess(work: Workspace) -> Progress:
    problem, shape, point, model = work.problem, work.shape, work.point, work.model
    cone_gap, value = residuals.linearise_beams(work.beams), residuals.linearise(problem, shape, point, model)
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
    shape, point, step, tuning = work.shape, work.point, work.step, work.tuning
    steps.aim(shape, point, work.model, work.beams, step, 0.0, 0.0)
    riccati.solve(work.problem, shape, work.model, work.sweep, step)
    rate, cross, _ = steps.complete(shape, point, work.beams, step, False)
    length = 1.0 / max(rate, 1.0)
    left = min(1.0 - length + length**2 * cross / now.gap, 1.0)
    centring = max(min(left**3, 0.3) if tuning.bold else left**2, tuning.least_centring)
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
            steps.aim(shape, point, work.model, beams, step, target / now.products, correction)
            steps.find_step(work, refinements)
            rate, _, cone_cross = steps.complete(shape, point, beams, step, True)
            reach = tuning.reach - 0.1 * (1.0 - 1.0 / max(rate, 1.0))
            length = 1.0 / max(max(rate / reach, steps.exponent_rate(problem, step) / tuning.max_exponent_rise), 1.0)
        steps.move(point, step, length, trial)
        residuals.linearise(problem, shape, trial, work.trial_model)
        cone_gap = steps.foresee_beams(beams, step, length, work.trial_model) + length**2 * cone_cross
        gap, worth = residuals.errors(shape, trial, work.trial_model, trial)
        before = now.gap + residuals.errors(shape, point, work.model, trial)[1]  # Equal weights make it a descent.
        if cone_gap + gap + worth < max((1.0 - 0.02 * length) * before, now.goal):
            return length
        target, correction, length = max(target, 0.5 * now.gap), 0.0, 0.5 * length
    return 0.0


@kernel
def _copy_answer(point: Point, beams: Beams, answer: Answer) -> None:
    for node in range(len(point.primal)):
        if node % WIDTH == 0:
            cone.unscale(beams.cones, node // WIDTH)
        cone.read_covariance(beams.cones, node % WIDTH, 1.0, answer.covariance[node])
        for j in range(point.primal.shape[1]):
            answer.primal[node, j] = point.primal[node, j]
        for j in range(point.price.shape[1]):
            answer.price[node, j] = point.price[node, j]
