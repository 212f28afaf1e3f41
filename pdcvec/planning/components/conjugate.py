"""The program that samples a partition's columns, which turns a bound on k into one on sizes.

Proposal: a uniform partition of an area, whose parts are the column heights of a diagram. It is
one of all partitions, or of those with no part above `frame.tallest`: both hold all that fit.
It is accepted if the diagram fits the `Frame`, and the diagram's rows then give the parts.
The diagrams that fit match the wanted partitions one to one (see `_find_frame` in
integer_partitions.py), and a uniform law stays uniform on a subset, so this is exact.

See "Conjugation" in docs/structure-methods.md.
"""

from dataclasses import replace

import numpy as np

from pdcvec.kernels.components.conjugate import Frame, conjugate_partitions
from pdcvec.kernels.components.source import Entries, new_entries
from pdcvec.planning import costs
from pdcvec.planning.program import Ragged, SparseProgram, SparseStep, Streams


class ConjugateProgram(SparseProgram):
    """Conjugates another program's samples, of which about the share `kept` fits the frame.

    That program must drop no accepted sample, as it is called until enough have fitted.
    """

    def __init__(self, columns: SparseProgram, frame: Frame, kept: float) -> None:
        self._columns = columns
        self._frame = frame
        self.entries_per_sample = (
            frame.tallest if frame.staircase else columns.entries_per_sample + 1
        )
        self.sample_cost = (
            columns.sample_cost / kept + costs.CONJUGATE_ENTRY * self.entries_per_sample
        )
        self.plan = plan = columns.plan
        self.is_constant = columns.is_constant
        if not self.is_constant:
            self.plan = replace(
                plan,
                method=f"conjugate {plan.method}",
                second_half=f"{plan.second_half}, in the conjugate partition",
                proposals_per_sample=plan.proposals_per_sample / kept,
            )

    def start(self, streams: Streams) -> SparseStep:
        draw_columns = self._columns.start(streams)
        frame = self._frame

        def step(wanted: int) -> tuple[Ragged, int]:
            drawn, proposals = draw_columns(wanted)
            room = drawn.rows * frame.tallest if frame.staircase else drawn.rows + len(drawn.keys)
            indptr = np.zeros(drawn.rows + 1, np.int64)
            parts = new_entries(room)
            fitted = conjugate_partitions(frame, drawn.indptr, Entries(*drawn[1:]), indptr, parts)
            return Ragged(indptr, *parts).cut(0, fitted), proposals

        return step
