"""Measured channels and logged workloads."""
