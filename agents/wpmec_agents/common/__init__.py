"""What every kind of agent shares: policy files, run folders, the choice of shipped weights, units and beams."""

from wpmec_agents.common.pretrained import (
    SHIPPED as SHIPPED,
    borrowing_note as borrowing_note,
    split_seed as split_seed,
)
