"""Bytes as agencies save them, read into one table."""
