"""The table of what makes a channel unusable, and the evidence that it is filled in from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jlim.controls import Controls
from jlim.exm.matrix import Gate, Gates
from jlim.gnss.geometry import Sky
from jlim.gnss.signal_plan import FIRST_BAND
from jlim.monitors.channel import ChannelReport
from jlim.monitors.thresholds import SIGNAL_POWER
from jlim.monitors.validated import RangingSource, ValidatedEphemeris
from jlim.ranging.smoothing import TAU_S, Smoothed
from jlim.ranging.tracks import Channels
from jlim.reasons import Finding, Reason
from jlim.settings import Site

# The gates that a channel must pass for its monitors to be believed. A receiver that the operator has taken out for
# repair must not testify against a satellite.
HEALTHY = frozenset({Reason.OPERATOR, Reason.NO_DATA, Reason.SMOOTHED_CODE, Reason.NOT_TRACKED, Reason.NO_CARRIER})
ABOVE_FLOOR = HEALTHY | {Reason.LOW_CN0}

_CONVERGED_S = TAU_S - 0.05  # a little short of it, because time tags jitter


class Evidence(NamedTuple):
    """All that the stages before the EXM have found at one epoch."""

    channels: Channels
    sky: Sky
    report: ChannelReport
    smoothed: Smoothed
    ephemerides: Sequence[ValidatedEphemeris | None]  # in use, by satellite
    sources: Sequence[RangingSource | None]  # the same, as messages describe them
    navigation: Mapping[int, Finding]  # what the navigation data says against each satellite
    resting: Sequence[int]  # satellites whose old ephemeris ran out before they could lead with the new one


def gates_of(site: Site, evidence: Evidence, controls: Controls, withheld: Sequence[bool]) -> Gates:
    """`withheld` is by receiver: it is left out because it smooths its pseudoranges."""
    channels, report, smoothed, el_deg = evidence.channels, evidence.report, evidence.smoothed, evidence.sky.el_deg
    converged = (smoothed.age_s >= _CONVERGED_S) & ~report.unwatched & np.isfinite(np.add.reduce(smoothed.raw.stacked))
    cn0 = report.statistics[SIGNAL_POWER, FIRST_BAND], report.thresholds[SIGNAL_POWER, FIRST_BAND]
    resting = evidence.resting
    table = [  # a gate that can fail nothing at this epoch is None
        Gate(Reason.OPERATOR, controls.excluded_channels(site)) if controls.receivers or controls.satellites else None,
        Gate(Reason.NO_DATA, ~channels.present) if not channels.all_present else None,
        Gate(Reason.SMOOTHED_CODE, np.array(withheld)[:, None]) if any(withheld) else None,
        Gate(Reason.BELOW_MASK, ~(el_deg >= site.exm.mask_deg), el_deg, site.exm.mask_deg),
        Gate(Reason.NOT_TRACKED, np.isnan(channels.pseudorange_m[FIRST_BAND])),
        Gate(Reason.NO_CARRIER, ~channels.tracked[FIRST_BAND]),
        Gate(Reason.LOW_CN0, report.weak[FIRST_BAND], *cn0),
        Gate(Reason.LOST_LOCK, channels.slipped[FIRST_BAND]) if np.count_nonzero(channels.slipped) else None,
        Gate(Reason.NO_L2, ~report.good_second_band) if site.smoothing.mode != "l1" else None,
        Gate(Reason.FILLING, ~converged, smoothed.age_s, TAU_S),
        Gate(Reason.OLD_EPHEMERIS, np.isin(np.arange(len(el_deg)), resting)) if resting else None,
    ]
    return Gates(converged.shape, [gate for gate in table if gate], evidence.navigation)
