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
        # SQLite's usual way is to rebuild the table, but dropping the old one would cascade to every result.
        op.execute(f"ALTER TABLE jobs RENAME COLUMN {column} TO replaced")
        op.add_column("jobs", sa.Column(column, sa.String(), nullable=True))
        op.execute(f"UPDATE jobs SET {column} = replaced")
        op.execute("ALTER TABLE jobs DROP COLUMN replaced")
