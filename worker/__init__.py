"""Celery tasks: claim a job, load its tables, estimate, store."""
