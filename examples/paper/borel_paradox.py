"""For standard normals U and V, the event U = V has more than one conditional law."""

from scipy import stats

import pdcvec as pdc


def ratio_is_one(x):
    x[1] = x[0]
    return abs(x[0])  # 1 / |∂(V/U)/∂V|


events = {
    "U - V = 0 (exact: 0.5)": pdc.Sum(0, weights=[1, -1]),
    # |u| times the normal density is largest at u = 1.
    "V / U = 1 (exact: 1.0)": pdc.Custom(ratio_is_one, pivot=1, bound=stats.norm.pdf(1)),
}
for name, event in events.items():
    v = pdc.condition([stats.norm()] * 2, event).sample(200_000, rng=0)[:, 1]
    print(f"given {name}: E V² = {(v**2).mean():.2f}")
