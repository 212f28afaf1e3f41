"""Exact samples of independent random variables given a constraint.

The method is that of Stephen DeSalvo, "Probabilistic divide-and-conquer: deterministic second
half". The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that a command's help and a small script skip most of the imports.
_NAMES_BY_MODULE = {
    "errors": ["InfeasibleError", "TooSlowError"],
    "sampler": ["Sampler"],
    "structures.decomposable": ["assemblies", "multisets", "selections"],
    "structures.integer_partitions": ["integer_partitions"],
    "structures.partition_batch": ["Partitions"],
    "structures.survey": ["conditional_poisson", "inclusion_probabilities"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from pdcvec.errors import InfeasibleError as InfeasibleError
    from pdcvec.errors import TooSlowError as TooSlowError
    from pdcvec.sampler import Sampler as Sampler
    from pdcvec.structures.decomposable import assemblies as assemblies
    from pdcvec.structures.decomposable import multisets as multisets
    from pdcvec.structures.decomposable import selections as selections
    from pdcvec.structures.integer_partitions import integer_partitions as integer_partitions
    from pdcvec.structures.partition_batch import Partitions as Partitions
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
