"""Speed, measured beside a peer in the same run. Timings alternate, so that a busy moment hits both sides."""
