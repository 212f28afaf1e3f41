import pytest


@pytest.fixture
def prefer_digits(monkeypatch):
    """Plans take digits wherever they can, also for rows too short to gain from them."""
    planning = "pdcvec.planning.dense"
    monkeypatch.setattr(f"{planning}.halves.digits._FEWEST_FOR_DIGITS", 2)
    monkeypatch.setattr(
        f"{planning}.choose._log_cost",
        lambda candidate: candidate.log_cost - 5 * (candidate.build().plan.method == "digits"),
    )
