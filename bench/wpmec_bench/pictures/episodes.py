"""An agent's episode beside the oracle's, as a picture or an animation."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from wpmec_bench.text.numbers import joules, percent
from wpmec_gym import InputError, Instance, draw_instance
from wpmec_gym.files import PathLike, atomic_path, check_writable
from wpmec_gym.rendering import figure, history
from wpmec_oracles import solve
from wpmec_oracles.playing import play
from wpmec_oracles.sampling import excess, stream
from wpmec_oracles.scoring import prepare
from wpmec_oracles.workers import progress_bar

_MAX_FRAMES = 50


def render_episode(
    agent: Any,
    scenario: Any,
    out: PathLike,
    seed: int = 0,
    *,
    name: str = "agent",
    progress: bool = False,
    **keywords: Any,
) -> tuple[float, float]:
    """Write a PNG or GIF of the first episode that ``evaluate`` would play. Returns both energies.

    ``scenario`` may also be an ``Instance``. ``keywords`` are ``version``, ``wrappers`` and the environment's.
    """
    spent = draw_episode(agent, scenario, out, seed, name, progress, keywords)
    return spent["energy"], spent["optimal_energy"]


def draw_episode(
    agent: Any, scenario: Any, out: PathLike, seed: int, name: str, progress: bool, keywords: dict[str, Any]
) -> dict[str, Any]:
    """``render_episode``, with the costs beside the energies, and what was ``played``."""
    suffix = Path(out).suffix.lower()
    if suffix not in (".png", ".gif"):
        raise InputError(f"cannot write {out}: the suffix must be .png or .gif")
    check_writable(out)
    subject, setup = prepare(agent, scenario, **keywords)
    instance = subject if isinstance(subject, Instance) else draw_instance(subject, stream("evaluation", seed, 0))
    env = setup.env()
    episode, solution = play(setup.choose(agent), env, instance, stream("agent", seed, 0), setup.stack), solve(instance)
    name = "agent" if name == "oracle" else name if len(name) <= 24 else f"…{name[-23:]}"
    schedules, slots = {name: env.schedule, "oracle": solution.schedule}, instance.system.num_slots
    gap = percent(float(excess(episode.cost, solution.cost)))
    verb = "spends" if instance.drop_cost is None else "costs"
    title = f"{name} {verb} {joules(episode.cost)} and the oracle {joules(solution.cost)}: a gap of {gap}"
    whole = {key: history(instance, schedule, slots) for key, schedule in schedules.items()}

    stops = [slots] if suffix == ".png" else np.linspace(1, slots, min(slots, _MAX_FRAMES)).round().astype(int).tolist()
    canvas, frames = figure.Figure(figure.figure_size(2, instance.system), dpi=110 if suffix == ".png" else 80), []
    with progress_bar("Drawing" if progress else None, len(stops)) as update:
        for played in stops:
            figure.draw(
                canvas, {key: history(instance, schedule, played) for key, schedule in schedules.items()}, title, whole
            )
            frames.append(Image.fromarray(figure.pixels(canvas)))
            update(len(frames))
    animation: dict[str, Any] = {"save_all": True, "append_images": frames[1:], "loop": 0}
    animation["duration"] = [max(5000 // len(frames), 150)] * (len(frames) - 1) + [2500]
    with atomic_path(out) as scratch:
        frames[0].save(scratch, **(animation if len(frames) > 1 else {}))
    return {
        "energy": episode.energy,
        "optimal_energy": solution.energy,
        "cost": episode.cost,
        "optimal_cost": solution.cost,
        "played": setup.played,
    }
