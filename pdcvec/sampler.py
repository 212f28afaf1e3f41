"""The object that users hold."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike, NDArray

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS, as_count, as_flag
from pdcvec.planning.program import Plan, Program
from pdcvec.runtime.batching import share_rows, stream_batches
from pdcvec.runtime.blocks import Block, Rows, Run
from pdcvec.runtime.diagnosis import Diagnosis, diagnose_run
from pdcvec.runtime.estimates import Estimate, Moments, combine, summarise
from pdcvec.runtime.habits import with_hints
from pdcvec.runtime.pickling import made_elsewhere, seal, unseal
from pdcvec.runtime.presenting import AsBatch, batch_axes, present
from pdcvec.runtime.progress import progress_bar
from pdcvec.runtime.seeds import draw_root
from pdcvec.runtime.storage import as_target, check_fits_in_memory
from pdcvec.runtime.threads import count_workers


@dataclass(frozen=True, eq=False, repr=False)
class Sampler:
    """Draws independent, exact samples from one conditional law.

    `condition` and the named samplers make one. It is immutable, it pickles, and threads may share
    it. One seed gives one sequence of samples, whichever of its calls draws them, however many
    are drawn, and for any workers, batches or chunks.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> sampler = pdc.simplex(3)
    >>> bool((sampler.sample(5, rng=0) == sampler.sample(1000, rng=0, workers=2)[:5]).all())
    True
    """

    _program: Program
    _max_proposals: float = DEFAULT_MAX_PROPOSALS
    #: Makes the batch type of a sparse program from its rows.
    _as_batch: AsBatch = None

    def __new__(cls, *fields: Any, **named: Any) -> Self:
        # Only the pickles of 0.1.0 ask for an empty sampler, before they name its private classes.
        if not fields and not named:
            raise made_elsewhere("pdcvec 0.1.0")
        return super().__new__(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return unseal, seal(_assemble, type(self), vars(self))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            hint = ": use sample(size, rng=...)" * (name == "rvs")
            raise AttributeError(f"a sampler has no attribute {name!r}{hint}", name=name, obj=self)

    @property
    def plan(self) -> Plan:
        """The method, pivot, tilt and predicted proposals per sample. It prints readably."""
        return self._program.plan

    def __repr__(self) -> str:
        plan = self.plan
        cost = f"{'at least ' * plan.is_lower_bound}{plan.proposals_per_sample:.3g}"
        return f"<Sampler: {plan.method}, {cost} proposals per sample>"

    @with_hints
    def sample(
        self,
        size: int | tuple[int, ...] | None = None,
        *,
        rng: Any = None,
        workers: int | None = None,
        out: NDArray[Any] | None = None,
        progress: bool = False,
    ) -> Any:
        """Draw samples.

        Parameters
        ----------
        size : int or tuple of int, optional
            How many, or the leading axes of the result. By default one, without a batch axis.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes. A generator advances.
        workers : int, optional
            The number of threads. By default, one for each available core.
        out : numpy.ndarray, optional
            A C-contiguous array or memmap to fill, with the shape and dtype of the result.
        progress : bool, optional
            Show a bar with the rate and the time left.

        Returns
        -------
        numpy.ndarray, Partitions or PlanePartitions
            One sample a row. An array is int64 if every coordinate is an integer, else float64.

        Raises
        ------
        TooSlowError
            If samples turn out to take more than `max_proposals` proposals each, or more work
            than that stands for: by default about 100 s.

        Examples
        --------
        >>> import pdcvec as pdc
        >>> pdc.simplex(3).sample(1000, rng=0).shape
        (1000, 3)
        """
        axes = batch_axes(size, self._program)
        rows = math.prod(axes)
        threads, progress = count_workers(workers), as_flag("progress", progress)
        if out is None:
            check_fits_in_memory(rows, self._program.sample_bytes)
        target = None if out is None else as_target(out, self._program, axes)
        run = self._seeded(rng)
        with progress_bar(rows, progress) as report:
            if target is not None:
                run.fill(target, threads, report)
                return out
            batch = self._present(run.collect(0, rows, threads, report), axes)
        return batch if axes else batch[0]

    @with_hints
    def batches(
        self,
        size: int,
        *,
        batch_size: int | None = None,
        rng: Any = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> Iterator[Any]:
        """The samples of `sample` in pieces, in memory that does not grow with `size`.

        Parameters
        ----------
        size : int
            How many samples in all.
        batch_size : int, optional
            The samples in each batch but the last. By default, a few megabytes at most.
        rng, workers, progress : optional
            As in `sample`. The seed is drawn now, not at the first batch.

        Returns
        -------
        iterator
            Batches of the type that `sample` returns. They are yours to keep or change.

        Examples
        --------
        >>> import pdcvec as pdc
        >>> [len(batch) for batch in pdc.simplex(3).batches(250, batch_size=100, rng=0)]
        [100, 100, 50]
        """
        size = as_count("size", size)
        threads, progress = count_workers(workers), as_flag("progress", progress)
        if batch_size is not None:
            batch_size = as_count("batch_size", batch_size, minimum=1)
            check_fits_in_memory(min(batch_size, size), self._program.sample_bytes, "batch_size")
        run = self._seeded(rng)
        pieces = stream_batches(run, size, batch_size or share_rows(run), threads, progress)
        return (self._present(rows) for rows in pieces)

    @with_hints
    def estimate(
        self,
        statistic: Callable[[Any], ArrayLike],
        size: int,
        *,
        rng: Any = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> Estimate:
        """The mean of a statistic over the samples of `sample`, in constant memory.

        Parameters
        ----------
        statistic : callable
            Takes a batch and returns a finite number or vector for each sample in it. Workers call
            it at the same time, so pass ``workers=1`` if it keeps any state.
        size : int
            How many samples, at least 2.
        rng, workers, progress : optional
            As in `sample`. The result is the same to the last bit for any `workers`.

        Returns
        -------
        Estimate
            It has `mean`, `standard_error` and ``confidence_interval(level=0.95)``.

        Examples
        --------
        The longest of three pieces of a stick averages 11/18.

        >>> import pdcvec as pdc
        >>> longest = pdc.simplex(3).estimate(lambda x: x.max(axis=1), 10**6, rng=0)
        >>> low, high = longest.confidence_interval(0.999999)
        >>> low < 11 / 18 < high
        True
        """
        if not callable(statistic):
            raise TypeError(f"statistic must be a function of a batch, got {statistic!r:.80}")
        size = as_count("size", size, minimum=2)
        threads, progress = count_workers(workers), as_flag("progress", progress)
        run = self._seeded(rng)

        def measure(block: Block) -> Moments:
            return summarise(statistic(self._present(block.rows)), block.first, block.size)

        with (
            progress_bar(size, progress) as report,
            closing(run.map_blocks(measure, 0, size, threads, report=report)) as parts,
        ):
            return combine(parts)

    @with_hints
    def to_dask(self, size: int | tuple[int, ...], *, rng: Any = None, chunks: Any = "auto") -> Any:
        """The samples of `sample` as a lazy Dask collection. It needs the extra ``dask``.

        Parameters
        ----------
        size : int or tuple of int
            How many samples, or the leading axes of the result.
        rng : optional
            As in `sample`. The seed is drawn now, so every computation sees the same samples.
        chunks : int, str or tuple, optional
            The rows in a chunk, a size such as ``"64MB"``, or Dask's ``(rows, -1)``, where `rows`
            may list every chunk. ``"auto"`` follows Dask's setting and keeps tasks short.
            With several leading axes, numbers count along the first.

        Returns
        -------
        dask.array.Array or dask.bag.Bag
            An array, or for partitions a bag that holds one batch for each chunk.

        Examples
        --------
        >>> import pdcvec as pdc
        >>> lazy = pdc.simplex(3).to_dask(250, rng=0, chunks=100)
        >>> lazy.chunks
        ((100, 100, 50), (3,))
        """
        from pdcvec.runtime.cluster import lazy_samples

        # A lazy collection needs an axis to cut.
        axes = batch_axes(size, self._program) or (as_count("size", size),)
        return lazy_samples(self._seeded(rng), self._as_batch, axes, chunks)

    @with_hints
    def diagnose(self, size: int, *, rng: Any = None, workers: int | None = None) -> Diagnosis:
        """Measure the cost of a sample and, for `condition`, how likely the condition is.

        Parameters
        ----------
        size : int
            How many samples to draw and discard. The evidence is good to about 1/√size of itself.
        rng, workers : optional
            As in `sample`. The result is the same for any `workers`.

        Returns
        -------
        Diagnosis
            It has `proposals_per_sample`, `log_evidence` and `log_evidence_error`. The evidence is
            P(T = t), or the density of T at t, under the untilted laws. It is None for a sampler
            that has no such laws.

        Examples
        --------
        >>> import pdcvec as pdc
        >>> pdc.conditional_poisson([0.5, 0.5]).diagnose(100, rng=0).proposals_per_sample
        1.0
        """
        size = as_count("size", size, minimum=1)
        threads = count_workers(workers)
        return diagnose_run(self._seeded(rng), size, threads)

    def _seeded(self, rng: Any) -> Run:
        return Run(self._program, self._max_proposals, draw_root(rng))

    def _present(self, rows: Rows, axes: tuple[int, ...] = ()) -> Any:
        return present(rows, self._program, self._as_batch, axes)


def _assemble(kind: type[Sampler], state: dict[str, Any]) -> Sampler:
    sampler = object.__new__(kind)
    vars(sampler).update(state)
    return sampler
