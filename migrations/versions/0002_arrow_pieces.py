"""A piece may be Arrow, and there are pieces of codes and of tallies. Stored Parquet is read as it is."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.execute("ALTER TABLE dataset_chunks RENAME COLUMN parquet TO content")
    if op.get_bind().dialect.name == "postgresql":
        # A piece that is worth compressing has been, so PostgreSQL need not try.
        op.execute("ALTER TABLE dataset_chunks ALTER COLUMN content SET STORAGE EXTERNAL")
    for piece, chunks in (("codes", ""), ("tallies", "AND position = 0")):
        add_empty = sa.text(
            "INSERT INTO dataset_chunks (dataset_id, position, piece, content) "
            f"SELECT dataset_id, position, '{piece}', :empty FROM dataset_chunks WHERE piece = 'texts' {chunks}"
        )
        op.execute(add_empty.bindparams(empty=b""))
