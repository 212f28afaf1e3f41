"""Makes the envelope of one scipy law, as a record and its panels."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import stats

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.kernels.laws.density import Entries
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.kernels.laws.panels import GAP, LOST
from pdcvec.laws.collection import EXACT, Laws, Truth
from pdcvec.laws.panels.agreement import Agreement, DisagreementError
from pdcvec.laws.panels.fit import new_panels
from pdcvec.laws.panels.survey import LOG_UNDERFLOWING, Survey
from pdcvec.laws.records import new_records, restricted
from pdcvec.laws.scipy_law import Patience, ScipyLaw

# A tilt or a cut may magnify this much the share of a law that is lost.
_LOG_MAGNIFICATION = np.log(2.0**10)
# Lost mass is missing from the samples. Each pair is the share of a law that may always be lost,
# and the most that ever may: beyond float64 (overflowing), and where scipy cannot tell (unknown).
_LOG_OVERFLOWING, _LOG_UNKNOWN = np.log([[2.0**-72, 2.0**-44], [NEGLIGIBLE, 1e-7]])
# A density above this has not faded.
_LOG_LARGE = np.log(1e-9)
# A suspect panel is split into this many.
_PARTS = 8
# A density is divided by its integral only if the log of that is further than this from 0.
_LOG_LEAST_FACTOR = 1e-7


def _as_laws(panels: Records, discrete: bool, centre: float, powers: dict[float, float]) -> Laws:
    """The law with the density exp(polynomial)·Π |z - place|^power, over at most two poles."""
    places = sorted(powers)
    origin = places[0] if places else 0.0
    known = np.flatnonzero(panels["degree"] != GAP)
    panels = panels[known[0] : known[-1] + 1]
    records = new_records(
        1,
        low=panels["start"][0] - origin,
        high=panels["stop"][-1] - discrete - origin,
        loc=origin,
        origin=origin,
        centre=centre - origin,
        discrete=discrete,
        panels=len(panels),
        log_at_centre=sum(power * np.log(abs(centre - place)) for place, power in powers.items()),
    )
    for name, place in zip(("at_zero", "at_scale"), places, strict=False):
        records[name] = powers[place]
    if len(places) == 2:
        records["scale"] = places[1] - origin
    return Laws(records, Entries(np.empty(0), np.empty(0), panels))


def _weighed(
    panels: Records, discrete: bool, powers: dict[float, float]
) -> tuple[Laws | None, Floats]:
    """A draft of the envelope, if it has any density, and its mass on each panel."""
    live = np.flatnonzero(panels["degree"] >= 0)
    masses = np.zeros(len(panels))
    if not len(live):
        return None, masses
    law = _as_laws(
        panels,
        discrete,
        _median(panels, np.where(panels["degree"] >= 0, 1.0, 0.0), discrete),
        powers,
    )
    origin = law.records["origin"]
    skipped = np.argmax(panels["degree"] != GAP)
    low, high = panels["start"][live], panels["stop"][live] - discrete
    pieces = restricted(law.records[0 * live], low - origin, high - origin)
    pieces["first_panel"] = live - skipped
    pieces["panels"] = 1
    masses[live] = np.exp(law.using(pieces).summarise(EXACT)["log_mass"])
    return law, np.nan_to_num(masses, posinf=0.0)


def _merged(panels: Records) -> Records:
    """Each run of panels without a density as one, which is lost if any of them is."""
    void = panels["degree"] < 0
    firsts = np.flatnonzero(~(void & np.r_[False, void[:-1]]))
    merged = panels[firsts]
    merged["stop"] = np.maximum.reduceat(panels["stop"], firsts)
    merged["degree"] = np.minimum.reduceat(panels["degree"], firsts)
    return merged


def _with_losses(law: Laws, panels: Records, centre: float) -> Records:
    """Mark as lost what the density fades into, and estimate the mass of each lost panel.

    From each edge, loss = the density beside it × min(the panel's width, the distance to `centre`).
    `series` gets the logs of both losses, and of the share that a tilt or a cut may raise them to.
    """
    panels = panels.copy()
    record = law.records[0]
    void = np.flatnonzero(panels["degree"] < 0)
    start, stop = panels["start"][void], panels["stop"][void]
    edges = np.array([start, stop])
    u = edges - record["origin"]
    u[0] = u[0] - 1 if record["discrete"] else np.nextafter(u[0], -np.inf)
    log_heights = law.log_density(u.ravel()).reshape(u.shape)
    # A tip that falls to zero at its anchor is a true end.
    for side, neighbours in enumerate(panels[np.clip([void - 1, void + 1], 0, len(panels) - 1)]):
        log_heights[side, neighbours["anchor"] == edges[side]] = -np.inf
    fades = ((log_heights < LOG_UNDERFLOWING) & (log_heights > -np.inf)).any(axis=0)
    panels["degree"][void[fades]] = LOST
    # The masses add up, so a density that stops while it is large has ended, even in NaN.
    ended = (log_heights > _LOG_LARGE).any(axis=0) & ~(
        log_heights[0] + np.log(stop - start) < _LOG_LARGE
    )
    panels["degree"][void[ended]] = GAP
    lengths = np.minimum(stop - start, np.abs(edges - centre))
    losses = np.where(log_heights > -np.inf, log_heights + np.log(lengths), -np.inf)
    overflows = np.abs(edges).min(axis=0) > (2.0**52 if record["discrete"] else 1e100)
    least, most = np.where(overflows, _LOG_OVERFLOWING[:, None], _LOG_UNKNOWN[:, None])
    panels["series"][void, :2] = losses.T
    panels["series"][void, 2] = np.clip(losses.max(axis=0) + _LOG_MAGNIFICATION, least, most)
    return panels


def _median(panels: Records, masses: Floats, discrete: bool) -> float:
    """A point with a density in the panel that holds the median."""
    panel = panels[np.searchsorted(np.cumsum(masses), masses.sum() / 2)]
    middle = 0.5 * panel["start"] + 0.5 * panel["stop"]
    if panel["degree"] > 1 and not np.isnan(panel["anchor"]):
        middle = panel["anchor"] + np.sign(panel["slope"]) * panel["middle"]
    return float(np.floor(middle) if discrete else middle)


def histogram_envelope(family: stats.rv_histogram) -> Laws:
    """A histogram is its own envelope."""
    edges = np.asarray(family._hbins, float)
    middles = 0.5 * edges[:-1] + 0.5 * edges[1:]
    panels = new_panels(edges[:-1], edges[1:], family.logpdf(middles))[np.diff(edges) > 0]
    masses = np.exp(panels["series"][:, 0]) * (panels["stop"] - panels["start"])
    return _as_laws(_merged(panels), False, _median(panels, masses, False), {})


def _surveyed(survey: Survey, name: str) -> Records:
    """The panels of the density, or of what is left once its poles are divided out."""
    panels = survey.run()
    if min(survey.poles.values(), default=0.0) <= -1:
        place = min(survey.poles, key=survey.poles.__getitem__)
        raise ValueError(f"the density of {name} has an infinite integral at {place:.6g}")
    # The formula has room for two poles. More than that stay in their panels.
    if len(survey.poles) not in (1, 2):
        return panels
    survey.divide_out_poles()
    return survey.run()


def envelope_of(law: ScipyLaw, patience: Patience) -> Laws:
    """The law's envelope, once its masses agree with the distribution function.

    A density that is off by a constant factor is divided by it, unless what it lacks may be a point
    mass or a spike, which only a distribution function can rule out.
    """
    if law.discrete and not (law.high > -LARGEST_INTEGER and law.low < LARGEST_INTEGER):
        raise ValueError(f"{law.name} would overflow: integers are exact only up to 2**53")
    log_density = patience.timed(law.log_density, law.name)
    survey = Survey(log_density, np.array([law.low, law.high]), law.landmarks(), law.discrete)
    agreement = Agreement(law, patience.timed(law.cdf, law.name), log_density)
    panels = _surveyed(survey, law.name)
    while True:
        draft, masses = _weighed(panels, law.discrete, survey.powers)
        if masses.sum() > 2:
            panels = survey.without_runaway(panels, masses)
            draft, masses = _weighed(panels, law.discrete, survey.powers)
        try:
            suspects = agreement.suspects(panels, masses, draft, survey)
        except DisagreementError:
            log_total = np.log(masses.sum())
            excess = abs(log_total) if law.has_cdf else log_total
            if _LOG_LEAST_FACTOR < excess < np.inf and not (law.log_total or survey.trimmed):
                with suppress(DisagreementError):
                    return envelope_of(replace(law, log_total=log_total), patience)
            raise
        if not suspects.any():
            break
        panels = survey.split(panels, suspects, _PARTS)
    waste = float(masses @ -np.expm1(-panels["slack"]))
    centre = _median(panels, masses, law.discrete)
    panels = _merged(panels)
    panels = _with_losses(_as_laws(panels, law.discrete, centre, survey.powers), panels, centre)
    envelope = _as_laws(panels, law.discrete, centre, survey.powers)
    envelope.records["truth"] = 1
    truth = Truth(law, agreement.vouched, log_density.is_quick(np.array([centre])), waste)
    return replace(envelope, truths=(truth,))
