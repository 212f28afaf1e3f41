"""What planning hands to the runtime: a plan to read and a program to run."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Words
from pdcvec.errors import TooSlowError
from pdcvec.kernels.random import STATE_WORDS, seed_state

# Modelled work, in nanoseconds, after which a kernel returns so that Ctrl-C gets an answer.
STEP_NANOSECONDS = 2e7
# The most output in a block of several samples.
BLOCK_BYTES = 4 * 2**20
# Samples' worth of proposals that a block may overdraw, so that bad luck alone raises no error.
GRACE_SAMPLES = 4


@dataclass(frozen=True)
class Plan:
    """How a sampler works, decided from the problem alone.

    Attributes
    ----------
    method : str
        "hard", "dsh", or the name of a larger second half that ``method="auto"`` chose.
    second_half : str
        What completes a proposal, in words.
    pivot : tuple of int
        The coordinates (for partitions, the sizes) that are solved for rather than drawn.
    tilt : float or tuple of float
        θ, one for each equation: every law is multiplied by exp(-θ·T). Zero without a tilt.
    proposals_per_sample : float
        The predicted cost.
    is_lower_bound : bool
        Whether a trial run found no sample, so that the cost may be anything above that figure.
    structure : str
        What was found in several constraints, and where the cost lies, in words.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> pdc.simplex(3).plan.proposals_per_sample
    1.0
    """

    method: str
    second_half: str
    pivot: tuple[int, ...] = ()
    tilt: float | tuple[float, ...] = 0.0
    proposals_per_sample: float = 1.0
    is_lower_bound: bool = False
    structure: str = ""

    def __str__(self) -> str:
        pivots = list(map(str, self.pivot[:8]))
        if len(self.pivot) > 8:
            pivots.append("...")
        basis = (
            "only a lower bound: a trial found no sample" if self.is_lower_bound else "predicted"
        )
        thetas = np.atleast_1d(self.tilt)
        # Adding 0.0 turns -0.0 into 0.0.
        tilts = [f"{theta + 0.0:.6g}" for theta in thetas[:8]]
        if len(thetas) > 8:
            tilts.append("...")
        lines = {
            "method": self.method,
            "second half": self.second_half,
            "pivot": ", ".join(pivots) or "none",
            "tilt": ", ".join(tilts) or "none",
            "proposals per sample": f"{self.proposals_per_sample:.3g} ({basis})",
        }
        if self.structure:
            lines["structure"] = self.structure.replace("\n", "\n" + " " * 22)
        return "\n".join(f"{name + ':':<22}{text}" for name, text in lines.items())


def check_cost(proposals_per_sample: float, max_proposals: float, advice: str) -> None:
    """Refuse, before any sampling, a plan that is predicted to exceed the user's limit."""
    if proposals_per_sample > max_proposals or math.isinf(proposals_per_sample):
        cost = "over 1e300" if math.isinf(proposals_per_sample) else f"{proposals_per_sample:.3g}"
        raise TooSlowError(
            f"a sample would take {cost} proposals, above max_proposals={max_proposals:g}: {advice}"
        )


@dataclass
class Tally:
    """What one stage of rejection accepted and tried. The evidence has (their ratio)^`power`.

    The counts may be arrays, for as many independent stages. Where a sample has many problems with
    an evidence each, `problems` lists those that the counts belong to.
    """

    accepted: Any = 0
    tried: Any = 0
    power: int = 1
    problems: Any = None

    def add(self, accepted: Any, tried: Any) -> None:
        self.accepted = self.accepted + accepted
        self.tried = self.tried + tried


class Tallies(list[Tally]):
    """The stages of one block. A program that opens none is one stage: see `counted`."""

    def open(self, stages: int | None = None) -> Tally:
        self.append(Tally() if stages is None else Tally(*np.zeros((2, stages), np.int64)))
        return self[-1]


class Streams(Protocol):
    """The randomness of one block. Each call gives a new stream, independent of the others."""

    #: The block's number in its run.
    block: int
    tallies: Tallies

    def state(self) -> NDArray[np.uint64]:
        """A state for the generators of `kernels.random`."""

    def generator(self) -> np.random.Generator:
        """A NumPy generator, for draws outside the kernels."""


class PilotStreams:
    """The same randomness for every plan, so that a plan depends on its problem alone."""

    def __init__(self) -> None:
        self._generator = np.random.Generator(np.random.SFC64(0))
        self.block = 0
        self.tallies = Tallies()

    def state(self) -> Words:
        return seed_state(self._generator.bit_generator.random_raw(STATE_WORDS))

    def generator(self) -> np.random.Generator:
        return self._generator


class Ragged(NamedTuple):
    """Rows of unequal length, laid out as in a CSR matrix.

    Row r is `keys[indptr[r]:indptr[r + 1]]` with the same slice of `values`, and `indptr[0]` is 0.
    """

    indptr: NDArray[np.int64]
    keys: NDArray[np.int64]
    values: NDArray[np.int64]

    @property
    def rows(self) -> int:
        return len(self.indptr) - 1

    def cut(self, start: int, stop: int) -> "Ragged":
        """Rows `start` to `stop`, sharing their entries with this object."""
        first, last = self.indptr[start], self.indptr[stop]
        indptr = self.indptr[start : stop + 1] - first
        return Ragged(indptr, self.keys[first:last], self.values[first:last])

    def take(self, chosen: NDArray[np.integer]) -> "Ragged":
        """Copies of these rows."""
        lengths = self.indptr[chosen + 1] - self.indptr[chosen]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.arange(starts[-1]) + np.repeat(self.indptr[chosen] - starts[:-1], lengths)
        return Ragged(starts, self.keys[entries], self.values[entries])


# Writes samples to the first rows of its argument. Returns how many, and the proposals it used.
DenseStep = Callable[[NDArray[Any]], tuple[int, int]]
# Returns at most that many samples, in arrays it will not touch again, and the proposals.
SparseStep = Callable[[int], tuple[Ragged, int]]


#: The numbers of the accepted attempts, and their samples, which the next call may overwrite.
Accepted = tuple[NDArray[np.int64], NDArray[Any]]
#: Makes one attempt for each row of supplied values, of which there may be none. A pilot run may
#: pass rows of no values, and a program of one stage then draws them from their stand-ins.
Attempts = Callable[[NDArray[np.float64]], Accepted]


class Bound(NamedTuple):
    """B(g) = Σ exp(log_scales + slopes·g), for supplied values g, with a term for each part.

    An attempt at g is accepted with the chance p(g)·s(0) / B(g). Here p is the density of the event
    given g, and s is the law that stood in for g in planning, taken to have no tilt of its own.
    """

    log_scales: NDArray[np.float64]
    slopes: NDArray[np.float64]

    def times(self, log_factor: float) -> "Bound":
        return self._replace(log_scales=self.log_scales + log_factor)


class Program(ABC):
    """An immutable, picklable recipe that turns one block's streams into accepted samples.

    `start` returns a step, which the runtime calls until the block is full. A step keeps three
    rules:

    - It does about `STEP_NANOSECONDS` of work at most, and may return no sample.
    - The sequence of samples depends on the streams alone, not on how many are asked for. It may
      drop accepted ones only once the request is met, after which the step is not called again.
    - It counts proposals up to the last sample requested, and no further.
    """

    plan: Plan
    #: Modelled nanoseconds for one accepted sample. It sets the size of blocks.
    sample_cost: float
    #: The fewest samples worth a block, for a program whose steps come in large pieces.
    min_block_samples: int = 1
    #: With more than one, threads share even a single sample: see `DenseProgram.start_piece`.
    pieces: int = 1
    #: So many samples of the first block can be drawn before anything else is asked of a program.
    opening_samples: int = 0
    #: Whether every sample is the same one.
    is_constant: bool = False

    @property
    def bulk(self) -> "Program":
        """The program without its opening."""
        return self

    @property
    @abstractmethod
    def sample_bytes(self) -> float:
        """Memory for one sample of output, on average."""

    def log_evidence_scale(self) -> Any:
        """log(evidence / product of the acceptance rates): None, a number, or one a problem."""
        return None


class DenseProgram(Program):
    """A program whose samples have a fixed width."""

    width: int
    dtype: type[np.int64] | type[np.float64]

    @property
    def shape(self) -> tuple[int, ...]:
        """A sample as the user sees it. Steps write it flat, in C order, as `width` values."""
        return (self.width,)

    @property
    def sample_bytes(self) -> float:
        return 8.0 * self.width

    @abstractmethod
    def start(self, streams: Streams) -> DenseStep:
        """Begin a block."""

    def start_piece(self, streams: Streams, piece: int) -> Callable[[Any], tuple[int, float]]:
        """Begin one of a block's `pieces`, whose step writes only its own part of each sample."""
        return self.start(streams)


@dataclass(frozen=True, eq=False)
class Composable(DenseProgram):
    """A dense program that can be a part of another. Its costs follow from its plan."""

    plan: Plan
    log_scale: Any
    #: Whether it makes attempts, and they use no inner stage of rejection with a rate of its own.
    is_one_stage = False

    if TYPE_CHECKING:
        #: Modelled nanoseconds for a proposal.
        proposal_cost: float = field(init=False)
        #: The predicted log of the product of the acceptance rates.
        log_acceptance: float = field(init=False)

    def log_evidence_scale(self) -> Any:
        return self.log_scale

    def attempts(self, streams: Streams) -> Attempts:
        """Begin a block of single attempts, each accepted independently as `bound` says."""
        raise NotImplementedError

    @property
    def bound(self) -> Bound:
        return Bound(np.array([self.log_scale]), np.empty((1, 0)))

    def with_factor(self, log_factor: float) -> Self:
        """The same program, with its evidence multiplied. Zero times infinity is zero."""
        log_scale = float(np.fmax(float(self.log_scale) + float(log_factor), -np.inf))
        return replace(self, log_scale=log_scale) if log_factor else self

    def without_evidence(self) -> Self:
        """For laws that only define a uniform measure, which gives events no probability."""
        return replace(self, log_scale=None)


def counted(program: DenseProgram, streams: Streams, copies: int = 1) -> DenseStep:
    """Begin a block of a program whose evidence is that of so many independent copies."""
    known = len(streams.tallies)
    fill = program.start(streams)
    only_stage = None if streams.tallies[known:] else streams.tallies.open()
    for tally in streams.tallies[known:]:
        tally.power *= copies

    def step(out: NDArray[Any]) -> tuple[int, int]:
        written, used = fill(out)
        if only_stage is not None:
            only_stage.add(written, used)
        return written, used

    return step


class SparseProgram(Program):
    """A program whose samples are lists of (key, value) entries."""

    #: The expected number of entries in a sample.
    entries_per_sample: float

    @property
    def sample_bytes(self) -> float:
        return 8.0 + 16.0 * self.entries_per_sample

    @abstractmethod
    def start(self, streams: Streams) -> SparseStep:
        """Begin a block."""
