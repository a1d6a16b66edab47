"""Minari datasets for offline RL. Only ``store`` needs the extra ``offline``."""
