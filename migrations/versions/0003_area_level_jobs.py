"""A job may have no sample or population, and may have neighbours."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("neighbours_id", sa.String(), nullable=True))
    for column in ("sample_id", "population_id"):
        if op.get_bind().dialect.name == "postgresql":
            op.alter_column("jobs", column, nullable=True)
            continue
        if (op.get_bind().dialect.server_version_info or ()) < (3, 35):
            _allow_null_in_place(column)
            continue
        # SQLite's usual way is to rebuild the table, but dropping the old one would cascade to every result.
        op.execute(f"ALTER TABLE jobs RENAME COLUMN {column} TO replaced")
        op.add_column("jobs", sa.Column(column, sa.String(), nullable=True))
        op.execute(f"UPDATE jobs SET {column} = replaced")
        op.execute("ALTER TABLE jobs DROP COLUMN replaced")


def _allow_null_in_place(column: str) -> None:
    """SQLite's documented way for a change that leaves the rows as they are. Before 3.35 it cannot drop a column."""
    version = op.get_bind().exec_driver_sql("PRAGMA schema_version").scalar_one()
    op.execute("PRAGMA writable_schema=ON")
    op.execute(
        f"UPDATE sqlite_master SET sql = replace(sql, '{column} VARCHAR NOT NULL', '{column} VARCHAR') "
        "WHERE type = 'table' AND name = 'jobs'"
    )
    op.execute(f"PRAGMA schema_version={version + 1}")
    op.execute("PRAGMA writable_schema=OFF")
