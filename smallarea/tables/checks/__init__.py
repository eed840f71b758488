"""Warn of tables that can be read, but probably not as their owner meant."""
