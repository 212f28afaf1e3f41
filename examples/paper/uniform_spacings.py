"""The gaps between uniform points are exponentials given their sum: alike, but not independent."""

import numpy as np
from scipy import stats

import pdcvec as pdc

points = np.sort(np.random.default_rng(0).random((200_000, 3)), axis=1)
spacings = {
    "sorted uniforms": np.diff(points, prepend=0, append=1),
    "exponentials given 1": pdc.condition([stats.expon()] * 4, pdc.Sum(1)).sample(200_000, rng=0),
}
for name, gaps in spacings.items():
    print(f"{name:21} correlation {np.corrcoef(gaps.T)[0, 1]:.3f} (exact: -1/3)")
