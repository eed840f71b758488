"""What is withheld, as the columns that are stored with a level's rows and that the policy reads."""

import numpy as np

from smallarea.core.arrays import Ints, Mask
from smallarea.release.shapes import Columns


def marks(confidential: Mask, direct: Mask, suppressed: Mask, before: Ints | None) -> Columns:
    """`before` is the row that each change is measured from, or −1."""
    columns = {"confidential": confidential, "direct_discloses": direct}
    if before is not None:
        columns["before_confidential"] = np.append(confidential, False)[before]
        columns["before_suppressed"] = np.append(confidential | suppressed, False)[before]
    return columns
