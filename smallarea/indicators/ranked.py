"""A weighted sample sorted within domains, from which an indicator is worked out exactly."""

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.core.cached import cached_property

TIE = 1e-11
"""A running share this near to a quantile's own is equal to it, whatever the rounding."""


class Ranked:
    """Rows are (n,) in sorted order. A domain with none has NaN for its figures."""

    def __init__(self, y: Floats, weight: Floats, domain: Ints, domains: int) -> None:
        self.order = np.lexsort([y, domain])
        self.y, self.domain, self.domains = y[self.order], domain[self.order], domains
        self.rows = np.bincount(domain, minlength=domains)
        self.share = weight[self.order] / np.bincount(domain, weight, domains)[self.domain]  # w / N

    def mean(self, values: Floats) -> Floats:
        return np.where(self.rows > 0, np.bincount(self.domain, self.share * values, self.domains), np.nan)

    def running(self, values: Floats) -> Floats:
        """Σ share · value within the domain, up to and including each row."""
        # Each domain's total is taken off again, so that no rounding builds up over many.
        terms, last = self.share * values, np.cumsum(self.rows)[self.rows > 0] - 1
        totals = self.mean(values)[self.rows > 0]
        terms[last] -= totals
        reached = np.cumsum(terms)
        reached[last] = totals
        return reached

    @cached_property
    def reached(self) -> Floats:
        return self.running(np.ones(len(self.y)))

    def quantile(self, p: float | Floats) -> Floats:
        """The first y at which the running share passes p, as in R's laeken. p may differ by domain."""
        short = self.reached <= np.broadcast_to(p, self.domains)[self.domain] + TIE
        before = np.bincount(self.domain, short, self.domains).astype(int)
        at = np.cumsum(self.rows) - self.rows + np.minimum(before, self.rows - 1)
        return np.where(self.rows > 0, self.y[at], np.nan)
