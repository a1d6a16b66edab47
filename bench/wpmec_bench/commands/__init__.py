"""The subcommands of ``wpmec``."""
