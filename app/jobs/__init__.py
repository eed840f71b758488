"""Estimation jobs, from submission to their end."""
