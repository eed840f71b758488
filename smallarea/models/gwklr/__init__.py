"""Geographically weighted kernel logistic regression."""
