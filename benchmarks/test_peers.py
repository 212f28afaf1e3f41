"""Other tools on the same problems. Install them with the extra `peers`."""

import importlib.util
from importlib import import_module
from pathlib import Path

import pytest

import pdcvec as pdc
from benchmarks.harness import best_time, size_for
from benchmarks.test_conditioning import unequal_highs


def stafford(n):
    package = importlib.util.find_spec("simso")
    if package is None:
        raise ImportError
    # The package as a whole needs an old simulator, but this one file stands alone.
    path = Path(package.origin).parent / "generator" / "task_generator.py"
    spec = importlib.util.spec_from_file_location("task_generator", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return lambda: module.StaffordRandFixedSum(n, n / 4, 1000), 1000


def bounded_peer(module, name, keyword):
    def load(n):
        draw, highs = getattr(import_module(module), name), unequal_highs(n).tolist()
        return lambda: [draw(n, 1.0, **{keyword: highs}) for _ in range(5)], 5

    return load


def sage_partitions(n):
    import_module("sage.all__sagemath_combinat")
    partitions = import_module("sage.combinat.partition").Partitions(n)
    return lambda: [partitions.random_element() for _ in range(3)], 3


def unequal(n):
    return pdc.fixed_sum(n, 1, high=unequal_highs(n))


PEERS = [
    (
        "Stafford (simso)",
        stafford,
        "fixed_sum(n, n/4, high=1)",
        lambda n: pdc.hypersimplex(n, n / 4),
        (10, 100, 1000),
    ),
    (
        "DRS (not uniform)",
        bounded_peer("drs", "drs", "upper_bounds"),
        "fixed_sum(n, 1, high=unequal)",
        unequal,
        (10, 50),
    ),
    (
        "ConvolutionalFixedSum, cfsa",
        bounded_peer("convolutionalfixedsum", "cfsa", "upper_constraints"),
        "fixed_sum(n, 1, high=unequal)",
        unequal,
        (10,),
    ),
    (
        "ConvolutionalFixedSum, cfsn (approximate)",
        bounded_peer("convolutionalfixedsum", "cfsn", "upper_constraints"),
        "fixed_sum(n, 1, high=unequal)",
        unequal,
        (50,),
    ),
    ("Sage", sage_partitions, "integer_partitions(n)", pdc.integer_partitions, (100, 10**4)),
]


@pytest.mark.parametrize(
    ("name", "load", "workload", "make", "sizes"), PEERS, ids=[peer[0] for peer in PEERS]
)
@pytest.mark.filterwarnings("ignore")
def test_peer(report, name, load, workload, make, sizes):
    for n in sizes:
        sampler = make(n)
        size = size_for(sampler) // 4
        ours = best_time(lambda s=sampler, size=size: s.sample(size, workers=1), 3) / size
        row = {"workload": f"`{workload}`", "n": n, "pdcvec, µs": ours * 1e6, "peer": name}
        try:
            draw, count = load(n)
        except ImportError:
            row["peer, µs"] = "missing"
        else:
            theirs = best_time(draw, 2) / count
            row |= {"peer, µs": theirs * 1e6, "times faster": theirs / ours}
        report("Peers, for one sample", row)
