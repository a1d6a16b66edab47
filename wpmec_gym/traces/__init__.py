"""Turning users' recordings into arrivals and channels."""
