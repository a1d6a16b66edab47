"""The tiny solves that compile the solvers ahead."""

import pickle

from support import reference
from wpmec_oracles import solve
from wpmec_oracles.solvers import solver_builds
from wpmec_oracles.solvers.kernels import certificate, cuts, loop


def test_the_builds_compile_just_the_kernels_that_real_problems_need():
    for build in pickle.loads(pickle.dumps(solver_builds())).values():
        build()
    for name in ("two_slots", "limits/only_task_deadline", "sharing/only_circuit_power"):
        instance = reference(name)
        solve(instance, scheme="separate")
        solve(instance, modes=0 * instance.arrivals)
    kernels = loop.solve, certificate.certify, cuts.cut_repeatedly
    assert [len(kernel.signatures) for kernel in kernels] == [3, 3, 1]
