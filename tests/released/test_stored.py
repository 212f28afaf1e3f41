"""What release 0.1.0 stored still opens, and means the same."""

import csv
import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import sparse, stats

import pdcvec as pdc
from tests.kit import assert_discrete_law
from tests.released.record import COMMANDS, FORMATS, STORED, write


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((STORED / "objects.pickle").read_bytes())


def test_batches(stored):
    partitions, plane, seen = stored["partitions"], stored["plane"], stored["as seen"]
    assert (type(partitions), type(plane)) == (pdc.Partitions, pdc.PlanePartitions)
    for name, n in {"partitions": 12, "plane": 6}.items():
        assert [sample.tolist() for sample in stored[name]] == seen[name]
        assert (stored[name][1:] == seen[name][1])[0]
        assert f"{len(seen[name])} of n={n}" in repr(stored[name])
    assert partitions.num_parts.tolist() == [len(parts) for parts in seen["partitions"]]
    assert partitions.largest.tolist() == [parts[0] for parts in seen["partitions"]]
    assert (partitions.multiplicities @ np.arange(13)).tolist() == [12] * 4


@pytest.mark.parametrize("kind", [pdc.Plan, pdc.Estimate, pdc.Diagnosis])
def test_results(stored, kind):
    result, seen = stored[kind.__name__.lower()], stored["as seen"][kind.__name__.lower()]
    assert type(result) is kind
    assert_equal({name: getattr(result, name) for name in seen}, seen)
    assert repr(result).startswith(f"{kind.__name__}(")


def test_results_keep_their_methods(stored):
    assert str(stored["plan"]) == stored["as seen"]["printed plan"]
    np.testing.assert_allclose(stored["estimate"].confidence_interval(), stored["interval"])
    assert (stored["interval"].low < stored["interval"].high).all()


EVENTS = {
    "Sum": lambda a, b, c: a + b + c == 6,
    "weighted Sum": lambda a, b, c: 4 <= a + 2 * b + 3 * c <= 6,
    "PowerSum": lambda a, b, c: a * a + b * b + c * c == 14,
    "Linear": lambda a, b, c: a + b == 3 and b + c == 4,
    "Custom": lambda a, b, c: a + b + c == 6,
}


@pytest.mark.parametrize("name", EVENTS)
def test_constraints_still_condition(stored, name):
    constraint, law = stored["constraints"][name], stats.poisson(3)
    assert repr(constraint).startswith(name.split()[-1])
    rows = (row for row in itertools.product(range(7), repeat=3) if EVENTS[name](*row))
    exact = {row: law.pmf(row).prod() for row in rows}
    assert_discrete_law(pdc.condition([law] * 3, constraint).sample(20_000, rng=0), exact)


def test_a_sampler_is_refused():
    with pytest.raises(pickle.UnpicklingError, match=r"by pdcvec 0\.1\.0, .* Make it again"):
        pickle.loads((STORED / "sampler.pickle").read_bytes())


def contents(path):
    if path.suffix == ".csv":
        return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
    if path.suffix == ".npy":
        return {"samples": np.load(path)}
    with np.load(path) as archive:
        return dict(archive)


def test_files_hold_what_the_manual_says():
    vectors = [[0.125, 0.25, 0.5]] * 2
    assert np.loadtxt(STORED / "vectors.csv", delimiter=",", skiprows=1).tolist() == vectors
    assert contents(STORED / "vectors.npz")["columns"].tolist() == ["x1", "x2", "x3"]
    parts = [[1, 3, 1], [1, 2, 2], [2, 3, 1], [2, 2, 2]]
    cubes = [[1, 1, 1, 1], [2, 1, 1, 1]]
    arrays = {"vectors": vectors, "partitions": parts, "plane": cubes, "survey": [[0, 2]] * 2}
    for name, rows in arrays.items():
        assert np.load(STORED / f"{name}.npy").tolist() == rows
    multiplicities = sparse.load_npz(STORED / "partitions.npz").toarray()
    assert multiplicities.tolist() == [[0, 0, 2, 1, 0, 0, 0, 0]] * 2
    assert [row[2] for row in contents(STORED / "survey.csv")] == ["id", *["Ash", "Oak"] * 2]


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", COMMANDS)
def test_a_reader_of_the_old_files_reads_the_new(name, suffix, tmp_path):
    write(name, tmp_path / f"new.{suffix}")
    old, new = contents(STORED / f"{name}.{suffix}"), contents(tmp_path / f"new.{suffix}")
    if suffix == "csv":
        assert new == old
    else:
        for key, array in old.items():
            assert_array_equal(new[key], array, strict=True)
