"""Guards against rounding and overflow. They keep a degenerate case finite, and are no assumption of any model."""

NEGLIGIBLE = 1e-12
"""Beside numbers of order 1, anything smaller is taken for accumulated rounding."""
MARGIN = 1e-9
"""How far a probability, a leverage or a count is kept from its bounds, so that a logit or a quotient stays finite."""
LEAST_REST = 0.02
"""Of an area's units. The sample need not match the census row for row, so a smaller difference of the two is noise."""
LARGEST_EXPONENT = 50
"""e to this, or its inverse, swamps or vanishes in any sum, yet is far from overflow and underflow."""
