"""Estimates as files."""

DATAFLOW = "SMALLAREA:ESTIMATES(1.0)"
"""SDMX's name for what a file holds, unless an agency gives its own."""
DATAFLOW_PATTERN = r"^[A-Za-z][A-Za-z0-9_.\-]*:[A-Za-z0-9_@$\-]+\([0-9]+(\.[0-9]+){1,2}\)$"
TIME_PERIOD_PATTERN = r"^[0-9]{4}(-[0-9A-Z-]{1,8})?$"
