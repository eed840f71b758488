"""The empirical best predictor. Start at model.py."""
