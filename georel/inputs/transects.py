"""The places at which a surface is read along a line."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from georel.arrays import Array


@dataclass(frozen=True, eq=False)
class Transects:
    """Straight rows of places on the map."""

    origin: Array  # (rows, 2)
    step: Array  # (rows, 2); on the map, for each metre of offset
    offsets: Array  # (places,) or (rows, places)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.origin), self.offsets.shape[-1]

    def places(self) -> tuple[Array, Array]:
        x, y = (self.origin[:, axis, None] + self.offsets * self.step[:, axis, None] for axis in (0, 1))
        return x, y

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """Both ends of each row."""
        ends = np.stack([self.offsets.min(axis=-1), self.offsets.max(axis=-1)], axis=-1)
        return Transects(self.origin, self.step, ends).places()
