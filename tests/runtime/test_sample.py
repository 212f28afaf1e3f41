import dataclasses
import math
import re

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.runtime import storage
from pdcvec.runtime.seeds import BlockStreams, draw_root
from tests.kit import assert_uniform_cube
from tests.runtime.programs import SAMPLERS, Uniforms, rows_of, worker_threads

DENSE = SAMPLERS["dense"]()


@pytest.mark.parametrize("workers", [2, 3, -1, None, 10**6])
def test_workers_do_not_change_the_samples(sampler, expected, workers):
    assert rows_of(sampler.sample(1000, rng=1, workers=workers)) == expected
    assert not worker_threads()


@pytest.mark.parametrize("count", [0, 1, 50, 63, 64, 65, 999])
def test_fewer_samples_are_a_prefix(sampler, expected, count):
    assert rows_of(sampler.sample(count, rng=1)) == expected[:count]


def test_one_sample_has_no_batch_axis(sampler, expected):
    assert sampler.sample(rng=1).tolist() == expected[0]


@pytest.mark.parametrize("count", [1e3, np.int16(1000), np.float32(1000), np.array(1000)])
def test_whole_numbers_of_any_type_are_sizes(count):
    assert DENSE.sample(count, rng=0).shape == (1000, 2)


def test_size_1e6():
    assert pdc.simplex(2).sample(1e6, rng=0).shape == (10**6, 2)


def test_every_form_of_rng():
    seed = np.random.SeedSequence(7)
    forms = [7, np.uint8(7), [7], seed, seed, np.random.PCG64(7), np.random.default_rng(7)]
    assert len({DENSE.sample(3, rng=form).tobytes() for form in forms}) == 1
    others = [7, 8, 2**200, None, None, np.random.RandomState(7)]
    assert len({DENSE.sample(3, rng=form).tobytes() for form in others}) == len(others)


def test_a_generator_advances_and_its_state_decides():
    generator = np.random.default_rng(0)
    state = generator.bit_generator.state
    first, second = DENSE.sample(9, rng=generator), DENSE.sample(9, rng=generator)
    assert not np.isin(first, second).any()
    generator.bit_generator.state = state
    np.testing.assert_array_equal(DENSE.sample(9, rng=generator), first)


@pytest.mark.parametrize("lag", [1, 8, 16, 256])
def test_rows_lanes_and_blocks_are_independent(lag, size):
    values = pdc.Sampler(Uniforms(width=1, block_samples=256)).sample(size, rng=2)[:, 0]
    triples = values[: size - size % (3 * lag)].reshape(-1, 3, lag).swapaxes(1, 2)
    assert_uniform_cube(triples.reshape(-1, 3))


def test_neighbouring_blocks_and_seeds_begin_independently():
    sampler = pdc.Sampler(Uniforms(width=1, block_samples=1))
    starts = np.array([sampler.sample(2, rng=seed, workers=1)[:, 0] for seed in range(3000)])
    assert_uniform_cube(starts.reshape(-1, 4))


def test_out_is_filled_and_returned():
    out, row = np.empty((500, 2)), np.empty(2)
    assert DENSE.sample(500, rng=1, out=out) is out
    assert DENSE.sample(rng=1, out=row) is row
    np.testing.assert_array_equal(out, DENSE.sample(500, rng=1))
    np.testing.assert_array_equal(row, out[0])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"size": -1}, ValueError, "size must be at least 0, got -1"),
        ({"size": 2.5}, ValueError, "size must be an integer, got 2.5"),
        ({"size": (2, None)}, TypeError, "size must be an integer, got None"),
        ({"size": 10**15}, ValueError, "size=1,000,000,000,000,000 needs .* GB"),
        ({"workers": 0}, ValueError, "workers must be at least 1, got 0"),
        ({"rng": -1}, ValueError, "rng must be .* got -1"),
        ({"rng": "seed"}, TypeError, "rng must be .* got 'seed'"),
        ({"progress": "no"}, TypeError, "progress must be True or False"),
        ({"out": [0, 0]}, TypeError, "out must be a NumPy array, got list"),
        ({"size": 3, "out": np.empty((4, 2))}, ValueError, r"shape \(3, 2\)"),
        ({"out": np.empty(2, np.float32)}, ValueError, "dtype float64"),
        ({"out": np.empty(4)[::2]}, ValueError, "C-contiguous"),
        ({"out": np.frombuffer(bytes(16))}, ValueError, "writeable"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        DENSE.sample(**arguments)


def test_sparse_samplers_refuse_out():
    with pytest.raises(TypeError, match="use batches"):
        SAMPLERS["sparse"]().sample(1, out=np.empty((1, 1)))


def test_a_containers_memory_limit_counts(tmp_path, monkeypatch):
    limit = tmp_path / "memory.max"
    monkeypatch.setattr(storage, "_CONTAINER_LIMIT", limit)
    limit.write_text("100000000\n")
    with pytest.raises(ValueError, match=r"needs 0\.2 GB, more than this machine's 0\.1 GB"):
        DENSE.sample(12_000_000)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_hopeless_run_stops(workers):
    hopeless = pdc.Sampler(Uniforms(acceptance=0.0), 1000)
    with pytest.raises(pdc.TooSlowError, match=r"gave 0 samples.*max_proposals=1000"):
        hopeless.sample(10**6, rng=0, workers=workers)
    assert not worker_threads()


def test_bad_luck_alone_does_not_stop_a_run():
    assert (
        len(pdc.Sampler(Uniforms(acceptance=0.01, block_samples=2), 300).sample(2000, rng=0))
        == 2000
    )


def test_diagnose_measures_the_cost_and_the_evidence():
    found = DENSE.diagnose(20_000, rng=3)
    assert found.log_evidence == pytest.approx(-math.log(found.proposals_per_sample))
    assert found.log_evidence_error == pytest.approx(math.sqrt(0.7 / 20_000), rel=0.02)
    assert abs(found.log_evidence - math.log(0.3)) < 5 * found.log_evidence_error
    assert SAMPLERS["sparse"]().diagnose(10, rng=0).log_evidence is None


def test_a_sampler_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        DENSE.plan = None


@pytest.mark.parametrize(
    "run",
    [
        lambda **options: DENSE.sample(700, **options),
        lambda **options: DENSE.sample(700, out=np.empty((700, 2)), **options),
        lambda **options: list(DENSE.batches(700, batch_size=99, **options)),
        lambda **options: DENSE.estimate(lambda x: x, 700, **options),
    ],
)
def test_progress_shows_the_count_the_time_left_and_the_rate(run, capsys):
    run()
    assert capsys.readouterr() == ("", "")
    run(progress=True)
    printed = capsys.readouterr()
    assert re.search(r"700/700 \[\d+:\d+<00:00, .* samples/s\]", printed.err)
    assert not printed.out


def test_habits_from_scipy_get_a_hint():
    for method in DENSE.sample, DENSE.batches, DENSE.to_dask, DENSE.diagnose, DENSE.estimate:
        with pytest.raises(
            TypeError, match=rf"{method.__name__}\(\) takes rng=, not random_state="
        ):
            method(5, random_state=0)
    with pytest.raises(AttributeError, match=r"use sample\(size, rng=\.\.\.\)"):
        DENSE.rvs(5)


def test_a_block_reads_its_own_stretch_of_philox():
    root = draw_root(3)
    assert root == int.from_bytes(np.random.default_rng(3).bytes(16), "little")
    words = np.random.Philox(key=root, counter=7 << 128).random_raw(8)
    np.testing.assert_array_equal(BlockStreams(root, 7).state()[:8], words)


def test_a_cost_that_is_only_a_lower_bound_says_so():
    program = Uniforms()
    program.plan = dataclasses.replace(program.plan, proposals_per_sample=655, is_lower_bound=True)
    assert repr(pdc.Sampler(program)) == "<Sampler: hard, at least 655 proposals per sample>"
