"""Alembic migrations, run by `smallarea migrate`."""
