"""Random streams, the episodes and trees drawn from them, and intervals over such samples."""

from wpmec_oracles.sampling.gaps import (
    RESAMPLES as RESAMPLES,
    excess as excess,
    gap as gap,
    gap_interval as gap_interval,
    interval as interval,
    resampled_gaps as resampled_gaps,
    resampled_ratios as resampled_ratios,
    resampled_sums as resampled_sums,
    run_errors as run_errors,
)
from wpmec_oracles.sampling.instances import draw_many as draw_many
from wpmec_oracles.sampling.reliability import (
    UnreliableWarning as UnreliableWarning,
    warn_if_unreliable as warn_if_unreliable,
    why_unreliable as why_unreliable,
)
from wpmec_oracles.sampling.streams import stream as stream
from wpmec_oracles.sampling.trees import sample_tree as sample_tree
