import numpy as np
import pytest

from support import near
from wpmec_bench.studies.stress import KINDS, limited_instance, run_sweep, time_sharing_instance
from wpmec_gym import InputError


def test_the_settings_of_the_released_sweep_stay_as_they_were():
    sizes = [np.abs(np.ravel(value)) for seed in range(40) for value in limited_instance(seed).fields().values()]
    assert sum(np.log(size[size > 0]).sum() for size in sizes) == near(-262565.0222062733, 1e-12)


def test_time_sharing_is_drawn_in_every_combination_alone_and_with_limits():
    def kind(system):
        return system.tdma, system.half_duplex, system.circuit_power is not None, np.ndim(system.drop_cost)

    alone, both = ([KINDS[name][0](seed).system for seed in range(120)] for name in ("time-sharing", "both"))
    assert len({*map(kind, alone)} - {(False, False, False, 0)}) == 15
    assert {name for system in alone for name in system.limits()} == {
        *("tdma", "half_duplex", "circuit_power", "drop_cost", "max_beam_power")
    }
    assert any(system.tdma and system.half_duplex and system.task_deadline for system in both)
    assert time_sharing_instance(3, limited=True).system.limits().keys() > limited_instance(3).system.limits().keys()


def test_an_unknown_kind_is_named():
    with pytest.raises(InputError, match="did you mean 'limits'"):
        run_sweep(1, kinds=["limit"])
