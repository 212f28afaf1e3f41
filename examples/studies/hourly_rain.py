"""From daily rainfall to hours: how hard can it have rained, when only the day's total is known?

Thirty simulated years keep their hours, so that the answer can be checked. Spreading each day's
total by the average daily cycle misses the downpours. Drawing the hours given the total does not.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pdcvec as pdc

HOURS = np.arange(24)
# Showers peak in the late afternoon. A small shape makes most hours nearly dry.
CYCLE = 1 + 0.8 * np.cos((HOURS - 17) * np.pi / 12)
LAW = stats.gamma(0.08, scale=4 * CYCLE)
DRY_DAYS, HEAVY = 0.55, 15.0
COLOURS = {"true hours": "#444444", "drawn given the total": "#00597a", "average cycle": "#d1495b"}


def main(path="hourly_rain.png", days=10_957):
    """Plot one day and the wettest hours. Returns each method's count of days with a heavy hour."""
    rng = np.random.default_rng(0)
    truth = LAW.rvs((days, 24), random_state=rng) * (rng.random((days, 1)) > DRY_DAYS)
    totals = truth.sum(axis=1)

    drawn = pdc.condition(LAW, pdc.Sum(pdc.Each(totals))).sample(rng=1)
    methods = dict(zip(COLOURS, (truth, drawn, np.outer(totals, CYCLE / 24)), strict=True))

    figure, (day, peaks) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
    wet = np.argsort(totals)[-days // 50]
    for name, hours in methods.items():
        day.stairs(hours[wet], color=COLOURS[name], linewidth=1.8, label=name)
        ranked = np.sort(hours.max(axis=1))[::-1][: days // 4]
        peaks.semilogx(days / np.arange(1, len(ranked) + 1), ranked, color=COLOURS[name], lw=1.8)
    day.set(xlabel="hour", ylabel="rain, mm", title=f"A day with {totals[wet]:.0f} mm")
    day.legend(frameon=False)
    peaks.set(xlabel="return period, days", ylabel="rain, mm", title="The wettest hour of a day")
    figure.savefig(path, dpi=110)
    return {name: int((hours.max(axis=1) > HEAVY).sum()) for name, hours in methods.items()}


if __name__ == "__main__":
    for method, count in main().items():
        print(f"{method}: {count} days with an hour above {HEAVY:g} mm")
