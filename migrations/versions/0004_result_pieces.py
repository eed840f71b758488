"""A result's rows are stored in pieces of Parquet. One stored as JSON keeps that, and gains pieces when first read."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "result_pieces",
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("piece", sa.String(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["job_id"], ["results.job_id"], name=op.f("fk_result_pieces_job_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("job_id", "piece", "position", name=op.f("pk_result_pieces")),
    )
    if op.get_bind().dialect.name == "postgresql":
        # Parquet is compressed already.
        op.execute("ALTER TABLE result_pieces ALTER COLUMN content SET STORAGE EXTERNAL")
    # Workers look up whose turn it is.
    op.create_index(op.f("ix_jobs_agency_started_at"), "jobs", ["agency", "started_at"])
