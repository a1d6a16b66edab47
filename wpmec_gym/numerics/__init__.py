"""Compiled mathematics that knows no scenario: SIMD lanes, small matrices and cones, and how kernels are cached."""

from wpmec_gym.numerics.background import compiling_beside as compiling_beside
from wpmec_gym.numerics.balance import balanced_local_bits as balanced_local_bits
from wpmec_gym.numerics.cone import (
    Cones as Cones,
    new_cones as new_cones,
    real_trace as real_trace,
    received_power as received_power,
    squared_norm as squared_norm,
)
from wpmec_gym.numerics.features import feature as feature
from wpmec_gym.numerics.jit import (
    allocating as allocating,
    cache_folder as cache_folder,
    entry as entry,
    inlined as inlined,
    kernel as kernel,
)
from wpmec_gym.numerics.lanes import (
    WIDTH as WIDTH,
    Lanes as Lanes,
    as_floats as as_floats,
    fill as fill,
    get_lane as get_lane,
    if_positive as if_positive,
    largest as largest,
    maximum as maximum,
    pair as pair,
    real_lanes as real_lanes,
    with_lane as with_lane,
)
from wpmec_gym.numerics.matrices import real_cholesky as real_cholesky, real_solve as real_solve
from wpmec_gym.numerics.priced_beam import priced_beams as priced_beams
