"""Exact samples of independent random variables given a constraint.

The method is that of Stephen DeSalvo, "Probabilistic divide-and-conquer: deterministic second
half". The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0.dev0"

# Names load on first use, so that a command's help and a small script skip most of the imports.
_NAMES_BY_MODULE = {
    "constraints": ["Custom", "Linear", "NonZero", "Ordered", "PowerSum", "Sum"],
    "each": ["Each"],
    "errors": ["InfeasibleError", "TooSlowError"],
    "laws.zero_inflated": ["ZeroInflated"],
    "planning.program": ["Plan"],
    "runtime.diagnosis": ["Diagnosis"],
    "runtime.estimates": ["Estimate"],
    "sampler": ["Sampler"],
    "structures.boxes": ["fixed_sum", "hypersimplex", "polytope", "simplex"],
    "structures.conditioning": ["condition"],
    "structures.geometry": ["convex_hull", "permutahedron", "small_ball", "sphere"],
    "structures.decomposable": ["assemblies", "multisets", "selections"],
    "structures.integer_partitions": ["integer_partitions"],
    "structures.labelled": ["block_sizes", "permutations", "set_partitions"],
    "structures.margins": ["fixed_margins"],
    "structures.partition_batch": ["Partitions"],
    "structures.plane": ["plane_partitions"],
    "structures.plane_batch": ["PlanePartitions"],
    "structures.sampling_formulas": ["ewens", "pitman"],
    "structures.survey": ["conditional_poisson", "inclusion_probabilities"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from pdcvec.constraints import Custom as Custom
    from pdcvec.constraints import Linear as Linear
    from pdcvec.constraints import NonZero as NonZero
    from pdcvec.constraints import Ordered as Ordered
    from pdcvec.constraints import PowerSum as PowerSum
    from pdcvec.constraints import Sum as Sum
    from pdcvec.each import Each as Each
    from pdcvec.errors import InfeasibleError as InfeasibleError
    from pdcvec.errors import TooSlowError as TooSlowError
    from pdcvec.laws.zero_inflated import ZeroInflated as ZeroInflated
    from pdcvec.planning.program import Plan as Plan
    from pdcvec.runtime.diagnosis import Diagnosis as Diagnosis
    from pdcvec.runtime.estimates import Estimate as Estimate
    from pdcvec.sampler import Sampler as Sampler
    from pdcvec.structures.boxes import fixed_sum as fixed_sum
    from pdcvec.structures.boxes import hypersimplex as hypersimplex
    from pdcvec.structures.boxes import polytope as polytope
    from pdcvec.structures.boxes import simplex as simplex
    from pdcvec.structures.conditioning import condition as condition
    from pdcvec.structures.decomposable import assemblies as assemblies
    from pdcvec.structures.decomposable import multisets as multisets
    from pdcvec.structures.decomposable import selections as selections
    from pdcvec.structures.geometry import convex_hull as convex_hull
    from pdcvec.structures.geometry import permutahedron as permutahedron
    from pdcvec.structures.geometry import small_ball as small_ball
    from pdcvec.structures.geometry import sphere as sphere
    from pdcvec.structures.integer_partitions import integer_partitions as integer_partitions
    from pdcvec.structures.labelled import block_sizes as block_sizes
    from pdcvec.structures.labelled import permutations as permutations
    from pdcvec.structures.labelled import set_partitions as set_partitions
    from pdcvec.structures.margins import fixed_margins as fixed_margins
    from pdcvec.structures.partition_batch import Partitions as Partitions
    from pdcvec.structures.plane import plane_partitions as plane_partitions
    from pdcvec.structures.plane_batch import PlanePartitions as PlanePartitions
    from pdcvec.structures.sampling_formulas import ewens as ewens
    from pdcvec.structures.sampling_formulas import pitman as pitman
    from pdcvec.structures.survey import conditional_poisson as conditional_poisson
    from pdcvec.structures.survey import inclusion_probabilities as inclusion_probabilities
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'pdcvec' has no attribute {name!r}")
        value = getattr(import_module(f"pdcvec.{_MODULE_OF[name]}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
