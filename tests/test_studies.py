"""Runs each worked study small, and checks its picture and its finding."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.kit import assert_counts_match

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
plt = pytest.importorskip("matplotlib.pyplot")

STUDIES = Path(__file__).parents[1] / "examples" / "studies"


@pytest.fixture
def study(tmp_path):
    def run(name, **options):
        path = tmp_path / f"{name}.png"
        finding = runpy.run_path(str(STUDIES / f"{name}.py"))["main"](path, **options)
        plt.close("all")
        coloured = np.ptp(plt.imread(path)[..., :3], axis=2) > 0.1
        assert coloured.mean() > 0.002, "the picture has axes but no data"
        return finding

    return run


def test_a_large_partition_is_near_the_limit_shape(study):
    assert study("limit_shape", n=10**5) < 0.2


def test_the_heap_has_all_its_cubes(study):
    assert study("heap_of_cubes", n=300).sum() == 300


def test_both_neutrality_tests_find_the_exact_p_value(study):
    p_values = study("neutrality_tests", size=50_000)
    assert list(p_values.values()) == pytest.approx([0.989348] * 2, abs=0.0025)


def test_the_feasible_set_has_the_exact_mean_abundances(study):
    means = study("species_abundance", size=5000)
    assert means[[0, -1]] == pytest.approx([40316.4, 497.14], rel=0.07)


def test_losses_given_their_total_have_the_exact_means(study):
    losses, shares = study("given_a_total", size=50_000)
    first, second = np.ogrid[0.01:20:0.02, 0.01:20:0.02]
    density = stats.gamma.pdf(first, 2) * stats.norm.pdf(second, 6)
    density *= stats.expon.pdf(20 - first - second, scale=4)
    exact = [(x * density).sum() / density.sum() for x in (first, second)]
    assert losses.mean(axis=0)[:2] == pytest.approx(exact, abs=0.05)
    assert shares.max(axis=0) == pytest.approx([0.5, 0.6, 0.7], abs=0.01)


def test_normalised_uniforms_lack_heavy_tasks(study):
    exact, normalised = study("task_utilisations", size=50_000).values()
    assert exact == pytest.approx(3 * 0.3**2, abs=0.01)
    assert normalised == pytest.approx((0.3 / 0.7) ** 2 / 2, abs=0.01)


def test_the_heavy_tail_bears_a_large_loss(study):
    small, large = study("risk_allocation", totals=[6, 50], size=500)
    assert [small.sum(), large.sum()] == pytest.approx([6, 50])
    assert (small.argmax(), large.argmax()) == (0, 3)


def test_far_out_the_shortfall_is_that_of_the_heaviest_line_alone():
    shortfalls = runpy.run_path(str(STUDIES / "risk_allocation.py"))["shortfalls"]
    (chance,), (losses,) = shortfalls([1000], 20_000)
    # To first order the other lines have their usual means, and the lognormal makes up the rest.
    usual = [4, 3, 2 * np.exp(1 / 8)]
    score = np.log(1000 - sum(usual))
    assert chance == pytest.approx(stats.norm.sf(score), rel=0.02)
    beyond = np.exp(0.5) * stats.norm.sf(score - 1) / stats.norm.sf(score)
    assert losses == pytest.approx([*usual, beyond], rel=0.03)


def test_hours_drawn_given_the_day_have_its_downpours(study):
    true, drawn, spread = study("hourly_rain", days=5000).values()
    assert drawn == pytest.approx(true, rel=0.25)
    assert spread < true / 10


def test_sector_bounds_show_a_funds_skill(study):
    bounded, free = study("random_portfolios", size=5000).values()
    assert bounded < free - 0.05


def test_reconciled_forecasts_have_the_exact_total(study):
    k, shops = np.arange(200), [stats.nbinom(4, 4 / (4 + mean)) for mean in (2, 3, 5, 4, 6, 8)]
    north, south = (
        functools.reduce(np.convolve, [shop.pmf(k) for shop in own])[:200]
        * stats.poisson.pmf(k, mean)
        for own, mean in ((shops[:3], 14), (shops[3:], 17))
    )
    total = np.convolve(north, south)[:200] * stats.poisson.pmf(k, 36)
    sales = study("count_forecasts", size=20_000)
    assert_counts_match(np.bincount(sales.sum(axis=1), minlength=200), total)


def test_only_planted_competition_is_found(study):
    independent, competing = study("island_competition", size=1999).values()
    assert independent > 0.01
    assert competing == 1 / 2000


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_the_core_model_has_its_known_mean_fluxes(study):
    pytest.importorskip("cobra")
    fluxes = study("flux_sampling", size=100_000)
    means = [fluxes["with oxygen"][name].mean() for name in ("EX_glc__D_e", "EX_o2_e")]
    assert means == pytest.approx([-9.599, -32.77], rel=2e-3)
    assert fluxes["with oxygen"]["Biomass_Ecoli_core"].mean() == pytest.approx(0.03922, abs=7e-4)
    assert not fluxes["without oxygen"]["EX_o2_e"].any()
