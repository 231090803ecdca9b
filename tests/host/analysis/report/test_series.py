"""The report's arithmetic, on series whose answers can be worked out on paper."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.exm.methods import METHODS
from jlim.gnss.time import WEEK_S
from jlim.settings import Exm, Receiver, Site
from jlim_host.analysis.report import time_figures
from jlim_host.analysis.report.series import BROADCAST_SET, EPOCH, Change, Series, SetChanges
from jlim_host.analysis.report.statistics import BINS, Counts, approaches, differences
from jlim_host.analysis.report.text import inert, printable, tenths
from jlim_host.analysis.report.timeline import COLUMNS, Timeline
from jlim_host.plotting import house_style

INF = np.inf


def series_of(vpl_m, times_s=None, receivers=2):
    """Every set has these VPLs, and twice them with one satellite out. The week ends after 100 s."""
    epochs = np.zeros(len(vpl_m), EPOCH)
    times_s = np.arange(len(vpl_m)) if times_s is None else np.array(times_s)
    epochs["week"], epochs["tow_s"] = np.divmod(2001 * WEEK_S - 100 + times_s, WEEK_S)
    epochs["receivers"] = receivers
    epochs["vpl_m"] = np.array(vpl_m, dtype=float)[:, None]
    epochs["vpl_1sv_m"] = 2 * epochs["vpl_m"]
    return Series(epochs, 10.0)


def test_shares_leave_out_lone_epochs_and_the_limit_itself_fails():
    record = Counts.of(series_of([4, 5, 10, INF, INF], receivers=[2, 3, 2, 2, 1])).record()["max_av"]
    assert (record["available_percent"], record["robust_percent"]) == (50, 25)
    assert record["approaches_percent"] is None


@pytest.mark.parametrize(
    ("level_m", "baseline_m", "expected"),
    [
        (4.9, 5, "below_0"),
        (5, INF, "below_0"),
        (5 - 1e-9, 5, "0"),
        (5 + 1e-9, 5, "0"),
        (5.001, 5, "0_to_1"),
        (6, 5, "0_to_1"),
        (6.001, 5, "1_to_2"),
        (8, 5, "2_to_3"),
        (9, 5, "3_to_4"),
        (9.001, 5, "over_4"),
        (INF, 5, "over_4"),
        (INF, INF, "neither"),
    ],
)
def test_difference_bins(level_m, baseline_m, expected):
    assert differences(np.array([[level_m, baseline_m]]), 1)[0].tolist() == [name == expected for name in BINS]


@pytest.mark.parametrize(("bad", "broken"), [(0, 1), (300, 151), (599, 1)])
def test_one_bad_epoch_breaks_every_approach_that_includes_it(bad, broken):
    whole = approaches(series_of([INF if second == bad else 4 for second in range(600)]))[:, 0]
    assert (len(whole), np.count_nonzero(~whole)) == (450, broken)


def test_a_hole_breaks_approaches_and_adds_no_hours():
    series = series_of([4] * 600, [*range(300), *range(1000, 1300)])
    series.epochs["change"][[10, 20, 30], BROADCAST_SET] = Change.FAILED, Change.FAILED, Change.FREE
    counts = Counts.of(series)
    assert (counts.approaches, counts.whole_approaches[0], counts.hours) == (450, 300, pytest.approx(1 / 6))
    record = counts.record()["broadcast"]
    assert [record[f"{kind}changes_per_hour"] for kind in ("", "failed_channel_", "needed_", "free_")] == [18, 12, 0, 6]
    assert Timeline(series).spans(series.paired).tolist() == [[0, 300], [1000, 300]]


@given(
    st.lists(st.tuples(st.sampled_from([30] * 12 + [200]), st.sampled_from([4] * 9 + [12])), min_size=1, max_size=60)
)
def test_approaches_agree_with_flying_each_one(steps):
    times_s, vpl_m = np.cumsum([step for step, _ in steps]), [level for _, level in steps]
    series, expected = series_of(vpl_m, times_s), []
    for first in np.flatnonzero(times_s + 150 <= times_s[-1]):
        last = next(index for index, time_s in enumerate(times_s) if time_s >= times_s[first] + 150)
        expected.append(max(vpl_m[first : last + 1]) < 10 and max(np.diff(times_s[first : last + 1])) <= series.hole_s)
    assert approaches(series)[:, 0].tolist() == expected


def test_sites_add_up_by_epoch():
    total = Counts.total([Counts.of(series_of([4, 4, 4])), Counts.of(series_of([INF]))]).record()["max_rx"]
    assert (total["available_percent"], total["vpl_difference_percent"]["neither"]) == (75, 25)


@house_style()
def test_one_bad_epoch_in_a_day_at_2_hz_is_drawn():
    vpl_m = np.full(172_800, 4.0)
    vpl_m[86_403] = 20
    series = series_of(vpl_m, np.arange(172_800) / 2)
    assert series.epochs.nbytes < 25e6
    hours, gammas = time_figures.margins(series, "vpl").axes[1].lines[1].get_data()
    assert len(hours) <= 3 * COLUMNS
    assert (np.nanmin(gammas), np.nanmax(gammas)) == (0.5, 2.5)
    assert hours[np.nanargmin(gammas)] == pytest.approx(12, abs=0.03)
    (dark,) = time_figures.strips(series, "").axes[0].collections[1].get_paths()
    assert dark.vertices[:, 0].min() <= 86_403 / 7200 <= dark.vertices[:, 0].max() < 12.05


class SevenSatellites:
    """Seven satellites on two receivers. Without the last, the lowest, the VPL is much higher."""

    def __init__(self, val_m):
        receivers = tuple(Receiver(name=name, position_ecef_m=None) for name in "ab")
        site = Site(receivers=receivers, exm=Exm(val_m=val_m))
        el, az = np.radians([80, 60, 55, 50, 45, 40, 15]), np.radians([0, 60, 130, 200, 270, 330, 100])
        enu = np.array([np.cos(el) * np.sin(az), np.cos(el) * np.cos(az), np.sin(el)])
        self.sky = SimpleNamespace(direction_enu=enu, el_deg=np.degrees(el))
        self.levels = ProtectionLevels(enu, ErrorModel.of(site).variances(self.sky.el_deg))
        self.changes = SetChanges(site)

    def first(self, count):
        return next(iter(self.levels.common_sets(np.tile(np.arange(7) < count, (2, 1)), 4)), None)

    def step(self, passed, used, left_out=()):
        chosen, matrix = self.first(used), SimpleNamespace(passed=np.tile(np.arange(7) < passed, (2, 1)))
        decision = SimpleNamespace(chosen=chosen, choices=dict.fromkeys(METHODS, chosen), left_out=left_out)
        evidence, verdict = SimpleNamespace(sky=self.sky), SimpleNamespace(matrix=matrix, decision=decision)
        return self.changes.at(SimpleNamespace(evidence=evidence, verdict=verdict))


def test_changes_are_told_apart():
    sky = SevenSatellites(1000)
    steps = [(7, 7), (7, 7), (6, 6), (7, 6), (7, 7), (0, 0), (7, 7), (0, 0), (7, 6)]
    changes = [sky.step(*step) for step in steps]
    assert " ".join(each["broadcast"].name for each in changes) == "NONE NONE FAILED NONE FREE NONE NONE NONE FAILED"
    assert [index for index, each in enumerate(changes) if each["max_av"]] == [2, 4, 8]


def test_a_satellite_that_is_left_out_has_not_failed():
    sky = SevenSatellites(1000)
    sky.step(7, 7)
    assert sky.step(6, 6, left_out=[6])["broadcast"] == Change.UNCHECKED
    assert sky.step(5, 5, left_out=[6])["broadcast"] == Change.FAILED


@pytest.mark.parametrize("level", ["vpl_m", "vpl_1sv_m"])
def test_a_change_that_gains_availability_or_robustness_is_needed(level):
    sky = SevenSatellites(sum(getattr(SevenSatellites(10).first(count), level) for count in (6, 7)) / 2)
    sky.step(6, 6)
    assert sky.step(7, 7)["broadcast"] == Change.NEEDED


def test_text():
    assert [tenths(value) for value in (None, 0, 0.01, 99.99, 100)] == ["-", "0.0", "<0.1", ">99.9", "100.0"]
    assert [inert(cell) for cell in ("=1", " @a", "a=1", -1)] == ["'=1", "' @a", "a=1", -1]
    assert printable("é\n\udcff") == "é\\n\\udcff"
