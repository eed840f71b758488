"""Each area's chance of being past a threshold."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from smallarea.release import wording
from smallarea.release.published import Published
from smallarea.release.report.maps import Atlas
from smallarea.release.shapes import CHANCES

UNLIKELY, LIKELY = 0.1, 0.9
MOST_LISTED, MOST_MAPS = 30, 4


@dataclass(frozen=True)
class Threshold:
    value: str
    above: int  # how many areas are likely to be
    below: int
    unclear: int
    map: str | None
    listed: list[tuple[str, float]]  # the unclear areas, the likeliest first


def thresholds(estimates: Published, areas: pl.DataFrame, atlas: Atlas | None, light: bool) -> list[Threshold]:
    """`areas` are the rows of one series. With `light`, it is one of several, and has one map."""
    if CHANCES not in areas.columns:
        return []
    names, found = estimates.areas, []
    chances = np.full((len(names), len(estimates.spec.thresholds)), np.nan)
    chances[areas["area"].cast(pl.Enum(names)).to_physical().to_numpy()] = areas[CHANCES].to_numpy()
    for at, (threshold, chance) in enumerate(zip(estimates.spec.thresholds, chances.T, strict=True)):
        value, unclear = wording.amount(threshold), np.flatnonzero((chance > UNLIKELY) & (chance < LIKELY))
        drawn = atlas if at < (1 if light else MOST_MAPS) else None
        found.append(
            Threshold(
                value,
                int(np.sum(chance >= LIKELY)),
                int(np.sum(chance <= UNLIKELY)),
                len(unclear),
                drawn.of_chances(chance, f"Chance of being over {value}") if drawn else None,
                [
                    (names[row], chance[row])
                    for row in unclear[np.argsort(-chance[unclear], kind="stable")][:MOST_LISTED]
                ],
            )
        )
    return found
