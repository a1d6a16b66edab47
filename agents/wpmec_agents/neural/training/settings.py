"""The settings of the neural policy's training. The defaults were tuned on validation episodes."""

from pydantic import Field

from wpmec_gym.checks import Settings


class NeuralSettings(Settings):
    """Gradient descent on the cost through a differentiable copy of the episode."""

    batch_slots: int = Field(1280, ge=1, le=1_000_000)  # slots played for one update, in whole episodes
    endings: int = Field(16, ge=1, le=1024)  # draws of a last slot whose tasks cannot be dropped
    learning_rate: float = Field(1e-2, gt=0)
    width: int = Field(48, ge=4, le=4096)
    passes: int = Field(2, ge=1, le=4)  # trial beams before the decision, plus one
    gradient_clip: float = Field(1.0, gt=0)
