"""The environment's render modes. They show only the slots played so far."""

from typing import Any

import numpy as np

from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule
from wpmec_gym.rendering.histories import History, history


def _as_text(episode: History, played: int, title: str) -> str:
    """The queues that wait now, and what each user did in the last slot played."""
    slots, users = episode.queue.shape
    queue = episode.queue[played] if played < slots else np.zeros(users)
    columns = {"battery (J)": episode.battery, "local (bit)": episode.local_bits}
    columns["offloaded (bit)"] = episode.offload_bits
    if episode.system.shares_time:
        columns["sending (s)"] = episode.offload_time
    last = [values[played - 1] if played else np.zeros(users) for values in columns.values()]
    lines = [title, "user" + "".join(f"{name:>17}" for name in ("queue (bit)", *columns))]
    lines += [f"{user:>4}" + "".join(f"{values[user]:>17.4g}" for values in (queue, *last)) for user in range(users)]
    if played:
        lines.append(f"beam {episode.beam_power[played - 1]:.4g} W, {episode.cost[played - 1]:.4g} J spent so far")
    if played and episode.system.drop_cost is not None:
        lines.append(f"that includes the cost of {episode.dropped[:played].sum():.4g} dropped bits")
    return "\n".join(lines) + "\n"


class Viewer:
    def __init__(self, mode: str, frames_per_second: float) -> None:
        self._mode, self._pause = mode, 1 / frames_per_second
        self._window: Any = None

    def show(self, instance: Instance, schedule: Schedule, played: int) -> Any:
        episode, title = history(instance, schedule, played), f"{played} of {instance.system.num_slots} slots played"
        if self._mode == "ansi":
            return _as_text(episode, played, title)
        from wpmec_gym.rendering import figure

        if self._mode == "rgb_array":
            frame = figure.Figure(figure.figure_size(1, instance.system), dpi=75)
            figure.draw(frame, {"": episode}, title)
            return figure.pixels(frame)
        from matplotlib import pyplot

        if self._window is None or not pyplot.fignum_exists(self._window.number):
            self._window = pyplot.figure("wpmec", figure.figure_size(1, instance.system), dpi=75)
        figure.draw(self._window, {"": episode}, title)
        if self._window.canvas.required_interactive_framework:
            pyplot.pause(self._pause)
        else:  # No screen, or a notebook, which shows the figure when its cell ends.
            self._window.canvas.draw()
        return None

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
