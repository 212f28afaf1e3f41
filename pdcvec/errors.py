"""The library's exceptions."""


class InfeasibleError(ValueError):
    """No sample satisfies the constraint. The message says why.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> try:
    ...     pdc.fixed_sum(3, 5, high=1)
    ... except pdc.InfeasibleError as error:
    ...     print(error)
    the total 5 is outside the feasible range [0, 3]
    """


class TooSlowError(RuntimeError):
    """A sample would take more than `max_proposals` proposals. The message says what to change.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> try:
    ...     pdc.fixed_sum(100, 10, high=9, integer=True, method="hard", max_proposals=5)
    ... except pdc.TooSlowError:
    ...     print("too slow")
    too slow
    """


class NotApplicableError(ValueError):
    """A method cannot serve a problem. Planning tries another, and users see only the last refusal.

    Planning catches no other `ValueError`, since NumPy raises those for our own mistakes.
    """


def ratio_above_one() -> RuntimeError:
    """The error for a proposal that exceeds one of the library's own bounds."""
    return RuntimeError(
        "an acceptance ratio exceeded 1, so the samples would not be exact. "
        "This is a fault in pdcvec: please report the call that raised it"
    )
