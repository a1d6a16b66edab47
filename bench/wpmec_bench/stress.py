from wpmec_bench.studies import stress

run_sweep = stress.run_sweep


def judge(with_cvxpy: bool, limited: bool, seed: int) -> list[str]:
    return stress.judge(with_cvxpy, "limits" if limited else "plain", seed)
