"""What the checks' verdicts have in common."""

from smallarea.core.diagnostics import Check

SIGNIFICANCE = 0.05
"""The conventional size of a test: the most often that each check should fail a right model."""


def not_checked(reason: str, of: Check | None = None) -> Check:
    """With the figures `of` a check that was worked out, but does not apply."""
    return Check(passed=None, message=f"Not checked: {reason}.", **((of and of.model_extra) or {}))
