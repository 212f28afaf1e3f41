from collections import Counter

import pytest

import pdcvec as pdc
from pdcvec.cli import warming
from pdcvec.cli.main import main


def test_compile_leaves_the_kernels_of_a_kind_loaded(monkeypatch, capsys):
    """Every kind from a cold cache takes minutes, so the benchmarks run that."""
    monkeypatch.setattr(warming, "KINDS", {"partitions": warming.KINDS["partitions"]})
    assert main(["compile"]) == 0
    printed = capsys.readouterr()
    assert not printed.out
    assert "partitions: ready" in printed.err
    done = warming.outcomes.total()
    pdc.integer_partitions(5000, distinct=True).sample()
    pdc.plane_partitions(30).sample()
    assert warming.outcomes.total() == done > 0


def test_compile_fails_at_once_if_nothing_can_be_stored(monkeypatch, capsys):
    def problems():
        yield pdc.simplex(3)
        pytest.fail("it went on")

    monkeypatch.setattr(warming, "KINDS", {"vectors": problems})
    monkeypatch.setattr(warming, "outcomes", Counter())
    assert main(["compile"]) == 1
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err
