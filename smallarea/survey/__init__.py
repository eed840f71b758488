"""The survey's design: what a row stands for, and how much its totals vary from sample to sample."""
