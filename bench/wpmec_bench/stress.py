from wpmec_bench.studies.stress import judge as judge, run_sweep as run_sweep
