"""The public interface is permanent, and the package's layers point one way."""

import ast
import inspect
from pathlib import Path

import pytest

import pdcvec as pdc

OPTIONS = "method='auto', max_proposals=10000000"
SIGNATURES = {
    "condition": "laws, constraint, *, where=None, method='auto', pivot=None, tilt=True, "
    "max_proposals=10000000",
    "Sum": "total, weights=None, *, over=None",
    "Linear": "A, b=None, *, low=-inf, high=inf",
    "Ordered": "over=None, *, strict=False",
    "polytope": f"n, constraints, *, low=0, high=inf, integer=False, where=None, {OPTIONS}",
    "PowerSum": "total, power=2, *, weights=None, absolute=False, over=None",
    "Custom": "complete, pivot, bound",
    "Each": "values",
    "NonZero": "k, over=None",
    "ZeroInflated": "law, p",
    "fixed_sum": f"n, total, *, low=0, high=inf, weights=None, integer=False, {OPTIONS}",
    "fixed_margins": f"row_sums, column_sums, *, high=inf, integer=True, {OPTIONS}",
    "simplex": f"n, *, {OPTIONS}",
    "hypersimplex": f"n, k, *, {OPTIONS}",
    "permutahedron": f"n, *, {OPTIONS}",
    "sphere": f"n, radius=1, *, {OPTIONS}",
    "convex_hull": "vertices, *, uniform=True",
    "small_ball": f"weights, low, high, *, {OPTIONS}",
    "integer_partitions": f"n, *, k=None, distinct=False, allowed=None, max_part=None, {OPTIONS}",
    "assemblies": f"n, m, *, k=None, theta=1, {OPTIONS}",
    "multisets": f"n, m, *, k=None, theta=1, {OPTIONS}",
    "selections": f"n, m, *, k=None, theta=1, {OPTIONS}",
    "ewens": f"n, *, theta=1, k=None, {OPTIONS}",
    "pitman": f"n, alpha, theta, *, k=None, {OPTIONS}",
    "block_sizes": f"n, *, k=None, allowed=None, {OPTIONS}",
    "set_partitions": f"n, *, k=None, allowed=None, {OPTIONS}",
    "permutations": f"n, *, k=None, theta=1, allowed=None, {OPTIONS}",
    "plane_partitions": f"n, *, {OPTIONS}",
    "conditional_poisson": "inclusion_probabilities, *, strata=None",
    "inclusion_probabilities": "sizes, k, *, strata=None",
}
METHODS = {
    "sample": "self, size=None, *, rng=None, workers=None, out=None, progress=False",
    "batches": "self, size, *, batch_size=None, rng=None, workers=None, progress=False",
    "estimate": "self, statistic, size, *, rng=None, workers=None, progress=False",
    "to_dask": "self, size, *, rng=None, chunks='auto'",
    "diagnose": "self, size, *, rng=None, workers=None",
}
TYPES = ["Sampler", "Partitions", "PlanePartitions", "InfeasibleError", "TooSlowError"]
TYPES += ["Plan", "Estimate", "Diagnosis"]
LAYERS = [
    "__main__",
    "cli",
    "structures",
    "sampler",
    "runtime",
    "planning",
    "laws",
    "constraints",
    "constraint_arguments",
    "each",
    "kernels",
    "labels",
    "arguments",
    "errors",
    "arrays",
]


def parameters(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))[1:-1]


def test_the_public_names():
    assert pdc.__all__ == sorted([*SIGNATURES, *TYPES])


def test_the_signatures():
    assert {name: parameters(getattr(pdc, name)) for name in SIGNATURES} == SIGNATURES
    assert {name: parameters(getattr(pdc.Sampler, name)) for name in METHODS} == METHODS


@pytest.mark.parametrize("name", pdc.__all__)
def test_each_name_has_an_example(name):
    assert "Examples\n--------\n" in inspect.getdoc(getattr(pdc, name))


def test_imports_point_down_the_layers():
    package, upward = Path(pdc.__file__).parent, []
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = LAYERS.index(path.relative_to(package).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            module = node.module if isinstance(node, ast.ImportFrom) else ""
            if module.startswith("pdcvec.") and LAYERS.index(module.split(".")[1]) < own:
                upward.append((path.name, module))
    assert upward == []


def test_the_dense_planner_has_one_door():
    package = Path(pdc.__file__).parent
    outside = set(package.rglob("*.py")) - set((package / "planning" / "dense").rglob("*.py"))
    texts = {path: path.read_text(encoding="utf-8") for path in outside}
    assert [path for path in texts if "pdcvec.planning.dense." in texts[path]] == []
