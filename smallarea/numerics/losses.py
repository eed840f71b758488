"""Convex losses of an outcome y and a linear predictor η, with their derivatives in η."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.families import expit, softplus

HUBER_CONSTANT = 1.345
"""c, in units of the scale. The usual choice: 95% as efficient as least squares if the errors are normal."""
LEAST_LOGISTIC_CURVATURE, LEAST_HUBER_CURVATURE, LEAST_CHECK_CURVATURE = 1e-14, 1e-6, 1e-8
"""Where a loss is straight, these keep the Hessian invertible. They change Newton's steps, but not the minimum."""


class Loss(Protocol):
    def value(self, y: Floats, eta: Floats) -> Floats: ...
    def slope(self, y: Floats, eta: Floats) -> Floats: ...
    def curvature(self, y: Floats, eta: Floats) -> Floats: ...


class Logistic:
    """log(1 + e^η) − y η"""

    def value(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(softplus(eta) - y * eta)

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(expit(eta) - y)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        tail = expit(-np.abs(eta))
        return np.asarray(np.maximum(tail * (1 - tail), LEAST_LOGISTIC_CURVATURE))


@dataclass(frozen=True)
class TiltedHuber:
    """|order − 1(r < 0)| · huber(r / scale), with r = y − η (Shim and Hwang 2012, 3.4)."""

    order: float
    scale: float

    def value(self, y: Floats, eta: Floats) -> Floats:
        size = np.abs(y - eta) / self.scale
        inside = np.minimum(size, HUBER_CONSTANT)
        return np.asarray(self._tilt(y, eta) * inside * (size - inside / 2))

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(
            self._tilt(y, eta) * np.clip((eta - y) / self.scale, -HUBER_CONSTANT, HUBER_CONSTANT) / self.scale
        )

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        inside = np.abs(y - eta) < HUBER_CONSTANT * self.scale
        return np.asarray(self._tilt(y, eta) * np.where(inside, 1, LEAST_HUBER_CURVATURE) / self.scale**2)

    def _tilt(self, y: Floats, eta: Floats) -> Floats:
        return np.where(y >= eta, self.order, 1 - self.order)


@dataclass(frozen=True)
class SmoothCheck:
    """order · r + ε log(1 + e^(−r/ε)), with r = y − η: the check loss, its corner rounded over ε."""

    order: float
    rounding: float

    def value(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(self.order * (y - eta) + self.rounding * softplus((eta - y) / self.rounding))

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return expit((eta - y) / self.rounding) - self.order

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        bend = Logistic().curvature(y, (eta - y) / self.rounding)
        return np.asarray(np.maximum(bend, LEAST_CHECK_CURVATURE) / self.rounding)
