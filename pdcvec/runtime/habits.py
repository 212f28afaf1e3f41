"""Hints for calls that are written as they would be for scipy."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_WORDS_FOR_RNG = ("random_state", "seed")


def with_hints(method: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """The method, which answers another library's keyword with our own."""

    @wraps(method)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        for word in keywords:
            if word in _WORDS_FOR_RNG:
                raise TypeError(f"{method.__name__}() takes rng=, not {word}=")
        return method(*arguments, **keywords)

    return checked
