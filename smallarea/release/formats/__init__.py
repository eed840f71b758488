"""Estimates as files."""

DATAFLOW = "SMALLAREA:ESTIMATES(1.0)"
"""SDMX's name for what a file holds, unless an agency gives its own."""
DATAFLOW_PATTERN = r"^[A-Za-z][A-Za-z0-9_.\-]*:[A-Za-z0-9_@$\-]+\([0-9]+(\.[0-9]+){1,2}\)$"
_DAYS = r"(0[1-9]|1[0-2])-(0[1-9]|[12][0-9])|(0[13-9]|1[0-2])-30|(0[13578]|1[02])-31"
_REPORTING = (
    r"A1|S[12]|T[1-3]|Q[1-4]|M(0[1-9]|1[0-2])|W(0[1-9]|[1-4][0-9]|5[0-3])"
    r"|D(00[1-9]|0[1-9][0-9]|[12][0-9]{2}|3[0-5][0-9]|36[0-6])"
)
TIME_PERIOD_PATTERN = rf"^[0-9]{{4}}(-(0[1-9]|1[0-2]|{_DAYS}|{_REPORTING}))?$"
"""A year, a month, a day, or one of SDMX's reporting periods."""
