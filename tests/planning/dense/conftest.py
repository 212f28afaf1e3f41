import pytest

from pdcvec.planning.dense.setting import Setting


@pytest.fixture
def prefer_digits(monkeypatch):
    """Plans take digits wherever they can, also for rows too short to gain from them."""
    planning = "pdcvec.planning.dense"
    monkeypatch.setattr(f"{planning}.halves.digits._FEWEST_FOR_DIGITS", 2)
    plain = Setting.log_cost

    def log_cost(setting, candidate):
        return plain(setting, candidate) - 5 * (candidate.build().plan.method == "digits")

    monkeypatch.setattr(Setting, "log_cost", log_cost)
