"""Equations, Newton's method, kernels, low rank and leave-one-out, which the models share."""
