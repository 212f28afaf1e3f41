"""The options that steer planning. None of them changes the law."""

from typing import NamedTuple


class Choices(NamedTuple):
    """The arguments of `condition` that steer planning."""

    method: str
    max_proposals: float
    pivot: tuple[int, ...] | None = None
    tilt: bool = True
    #: Modelled nanoseconds that an outer program spends on each attempt of this one.
    overhead: float = 0.0

    @property
    def free(self) -> bool:
        """Whether planning may use any second half."""
        return self.method == "auto" and self.pivot is None
