"""Training. Everything here but ``settings``, ``runs`` and ``trainer`` needs the extra ``train``."""
