"""The arguments that the samplers of cycles and blocks share."""

from functools import partial
from typing import Any

from pdcvec.arguments import as_count, as_max_proposals, as_method
from pdcvec.planning.labelled.choose import Request
from pdcvec.planning.program import SparseProgram
from pdcvec.sampler import Sampler
from pdcvec.structures.component_arguments import as_allowed, as_component_range
from pdcvec.structures.partition_batch import Partitions


def as_request(
    n: Any, limit: int, k: Any, allowed: Any, method: Any, max_proposals: Any
) -> Request:
    """Check the arguments, for an n of at most `limit`."""
    n = as_count("n", n, maximum=limit)
    sizes = None if allowed is None else as_allowed(allowed, n)
    method, max_proposals = as_method(method), as_max_proposals(max_proposals)
    return Request(n, as_component_range(k, n), sizes, method, max_proposals)


def partition_sampler(request: Request, program: SparseProgram) -> Sampler:
    """A sampler whose batches are `Partitions`."""
    return Sampler(program, request.max_proposals, partial(Partitions, n=request.n))
