"""Named columns as bytes: Parquet where size matters, or Arrow where reading speed does."""

import io
import zlib
from collections.abc import Callable, Sequence

import polars as pl

from smallarea.core.cached import cached_property

WORTHWHILE_COMPRESSION = 3
TRIALS, TRIAL_BYTES = 16, 1024


def as_parquet(columns: Sequence[pl.Series]) -> bytes:
    """Shorter columns are filled up with empty cells."""
    packed, rows = io.BytesIO(), max(map(len, columns), default=0)
    if columns:
        table = pl.DataFrame(
            [own.extend_constant(None, rows - len(own)) if len(own) < rows else own for own in columns]
        )
        table.write_parquet(packed, compression="zstd", compression_level=1, statistics=False)
    return packed.getvalue()


def as_arrow(columns: Sequence[pl.Series]) -> bytes:
    """An IPC stream of one row, with each column as a list, so that their lengths may differ."""
    if not columns:
        return b""
    row, level = pl.DataFrame([pl.Series(column.name, [column]) for column in columns]), pl.CompatLevel.oldest()
    plain = row.write_ipc_stream(None, compression="uncompressed", compat_level=level).getvalue()
    # Unpacking takes ten times as long as reading. A few stretches show whether it could be worth that.
    trial = b"".join(plain[start : start + TRIAL_BYTES] for start in range(0, len(plain), len(plain) // TRIALS + 1))
    if len(trial) < WORTHWHILE_COMPRESSION / 2 * len(zlib.compress(trial, 1)):
        return plain
    packed = row.write_ipc_stream(None, compression="zstd", compat_level=level).getvalue()
    return packed if len(plain) > WORTHWHILE_COMPRESSION * len(packed) else plain


class PackedColumns:
    """Fetched when first looked into. The `wanted` columns are decoded together, and any other when asked for."""

    def __init__(self, fetch: Callable[[], bytes], wanted: set[str]) -> None:
        self._fetch, self._wanted = fetch, wanted
        self.decoded: dict[str, pl.Series] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> pl.Series:
        if name not in self.decoded:
            asked = ({name} | self._wanted) - self.decoded.keys()
            names = [stored for stored in self._names if stored in asked]
            if self._is_parquet:
                self.decoded |= pl.read_parquet(self._content, columns=names).to_dict()
            else:
                self.decoded |= {cell.name: cell[0] for cell in pl.read_ipc_stream(self._content, columns=names)}
        return self.decoded[name]

    @cached_property
    def _content(self) -> bytes:
        return self._fetch()

    @property
    def _is_parquet(self) -> bool:
        return self._content.startswith(b"PAR1")

    @cached_property
    def _names(self) -> list[str]:
        if self._is_parquet:
            return list(pl.read_parquet_schema(self._content))
        if not self._content:
            return []
        # The first message is the schema, after a mark and its length. Even for no rows, polars would decode the next.
        return pl.read_ipc_stream(self._content[: 8 + int.from_bytes(self._content[4:8], "little")]).columns
