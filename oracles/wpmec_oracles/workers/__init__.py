"""Spreading work over cores or a cluster, and showing its progress."""

from wpmec_oracles.workers.parallel import check_jobs as check_jobs, parallel_map as parallel_map
from wpmec_oracles.workers.progress import progress_bar as progress_bar
