"""Estimates, bounds, and the checks on both."""
