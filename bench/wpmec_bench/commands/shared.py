from wpmec_bench.commands.options import *  # noqa: F403
from wpmec_bench.commands.terminal import clean_stdout as clean_stdout, show as show
