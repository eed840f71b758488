"""A chunk's piece may be Arrow, and each chunk has a piece of codes. Stored Parquet is read as it is."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.execute("ALTER TABLE dataset_chunks RENAME COLUMN parquet TO content")
    if op.get_bind().dialect.name == "postgresql":
        # A piece that is worth compressing has been, so PostgreSQL need not try.
        op.execute("ALTER TABLE dataset_chunks ALTER COLUMN content SET STORAGE EXTERNAL")
    add_empty_codes = sa.text(
        "INSERT INTO dataset_chunks (dataset_id, position, piece, content) "
        "SELECT dataset_id, position, 'codes', :empty FROM dataset_chunks WHERE piece = 'texts'"
    )
    op.execute(add_empty_codes.bindparams(empty=b""))
