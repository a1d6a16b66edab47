"""Compiling ahead, and speed beside a peer in the same run. Timings alternate, so a busy moment hits both sides."""
