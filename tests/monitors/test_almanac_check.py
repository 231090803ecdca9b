"""With an almanac, a first ephemeris is either refused or gets a P that bounds its error."""

import gzip
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import jlim
import jlim_host
from jlim.formats.stream import StreamDecoder
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.gnss.time import WEEK_S, GpsTime
from jlim.io.almanac_file import read_almanac
from jlim.monitors.almanac_check import almanac_error_m
from jlim.monitors.navigation import NavigationMonitor
from jlim.monitors.orbit_check import FIT_SAMPLES_S, UNCHECKED_P, distance_m
from jlim.reasons import Reason
from jlim.station import Station
from jlim.sync.align import align
from jlim_host.data.capture import read_navigation
from jlim_host.sim.constellation import Constellation, as_new_upload, restated
from support.rig import START, Rig, alarms, corrected
from support.sites import ANTENNAS_M

RADIUS_M, DAY_S = 26_560e3, 86_400.0
GALWAY = "sites/galway/rover-20181004-1237.ubx.gz"
COLD_START = "streams/ubx/16dBatt_no_interference_coldstart.ubx.gz"
CONSTELLATION = Constellation(24, START, 0)
[NUMBER] = CONSTELLATION.ephemeris_numbers(np.zeros(1)).tolist()
HARMONICS = ("cuc_rad", "cus_rad", "cic_rad", "cis_rad", "crc_m", "crs_m", "delta_n_radps", "i_dot_radps")


def issue(later=0):
    """An orbit that an almanac can state exactly, so that the test decides every error."""
    first = replace(CONSTELLATION.broadcast(6, NUMBER), **dict.fromkeys(HARMONICS, 0.0))
    return replace(restated(first, first.toe + 7200 * later), iode=later, iodc=later)


def almanac_of(ephemeris, age_days=-2.0, health=0):
    orbit = restated(ephemeris, ephemeris.toe + -age_days * DAY_S)
    names = set(Almanac.__dataclass_fields__) - {"toa", "health", "system"}
    return Almanac(toa=orbit.toe, health=health, **{name: getattr(orbit, name) for name in names})


def moved(orbit, along_m=0.0, across_m=0.0, radial_m=0.0):
    return replace(
        orbit,
        m0_rad=orbit.m0_rad + along_m / RADIUS_M,
        i0_rad=orbit.i0_rad + across_m / RADIUS_M,
        eccentricity=orbit.eccentricity + radial_m / 2 / RADIUS_M,
    )


class Satellite:
    """One satellite's history, told a little at a time. Each call returns the reason against it, or else its P."""

    def __init__(self, off=(), time=START, prn=6):
        self.monitor, self.time, self.column = NavigationMonitor(off), time, prn - 1

    def hears(self, *messages, source=0, after_s=1.0, ignored=()):
        self.time += after_s
        ephemerides, almanacs = (
            [(source, each) for each in messages if type(each) is kind] for kind in (Ephemeris, Almanac)
        )
        report = self.monitor.update(self.time, ephemerides, ignored, almanacs=almanacs)
        self.in_use = report.newest[self.column]
        return report.findings[self.column].reason if self.column in report.findings else self.in_use.decorrelation


def first_verdict(ephemeris, almanacs):
    return Satellite(time=ephemeris.toe + -3600, prn=ephemeris.prn).hears(ephemeris, *almanacs)


def test_p_bounds_the_error_when_the_almanac_errs_as_far_as_it_may_in_the_same_direction():
    rng, true, ratios, refused = np.random.default_rng(0), issue(), [], 0
    whole_life_s = tuple(np.linspace(-EPHEMERIS_LIFE_S, EPHEMERIS_LIFE_S, 83))
    for _ in range(400):
        age_days, direction = rng.uniform(-3.5, 6), rng.standard_normal(3) * rng.dirichlet([0.4] * 3)
        allowed_m = almanac_error_m(age_days * DAY_S)
        unit = 1000 * direction / distance_m(moved(true, *1000 * direction), true, FIT_SAMPLES_S)
        almanac = almanac_of(moved(true, *0.999 * allowed_m * unit), age_days)
        wrong = moved(true, *rng.uniform(0, 2.3) * allowed_m * unit)
        if (verdict := first_verdict(wrong, [almanac])) == Reason.ALMANAC_MISMATCH:
            refused += 1
        else:
            ratios.append(min(distance_m(wrong, true, whole_life_s) / 20e6, UNCHECKED_P) / verdict)
        assert first_verdict(true, [almanac]) <= UNCHECKED_P  # the true one passes even so
    assert 0.93 < max(ratios) <= 1 and refused > 20


def test_an_almanac_that_comes_later_lowers_p_or_takes_a_wrong_ephemeris_off_the_air():
    for ephemeris, expected in (
        (issue(), pytest.approx(2.51e-4, rel=0.01)),
        (moved(issue(), 10e3), Reason.ALMANAC_MISMATCH),
    ):
        satellite = Satellite()
        assert satellite.hears(ephemeris) == UNCHECKED_P
        assert satellite.hears(almanac_of(issue()), after_s=600) == expected


def test_the_next_issue_of_a_wrong_upload_gains_nothing_from_the_one_before():
    satellite = Satellite()
    satellite.hears(moved(issue(), 10e3), almanac_of(issue()))
    assert satellite.hears(moved(issue(1), 10e3), after_s=7200) == Reason.ALMANAC_MISMATCH
    assert satellite.hears(as_new_upload(moved(issue(2), 10e3)), after_s=7200) == Reason.ALMANAC_MISMATCH


def test_a_first_ephemeris_that_the_almanac_refused_does_not_keep_the_true_one_out():
    satellite = Satellite()
    satellite.hears(moved(issue(), 10e3), almanac_of(issue()))
    satellite.hears(as_new_upload(issue(1)), after_s=7200)
    assert 2e-4 < satellite.hears(after_s=120) < 3e-4 and satellite.in_use.ephemeris == as_new_upload(issue(1))


@pytest.mark.parametrize("page_first", [True, False])
@pytest.mark.parametrize("voucher", ["almanac", "almanac that is not the freshest", "upload"])
def test_a_bad_upload_and_its_own_almanac_never_outvote_an_orbit_that_was_vouched_for(voucher, page_first):
    satellite, page = Satellite(), almanac_of(moved(issue(), 100e3), -2.5)
    satellite.hears(issue(), *[page] * ("freshest" in voucher))
    satellite.hears(as_new_upload(issue()) if voucher == "upload" else almanac_of(issue(), -1.5))
    satellite.hears(*[page] * page_first)
    satellite.hears(issue(1), after_s=7200)
    assert satellite.hears(as_new_upload(moved(issue(2), 100e3)), after_s=7200) == Reason.EPHEMERIS_JUMP
    assert satellite.hears(page, source=1) == satellite.hears(after_s=130) == Reason.EPHEMERIS_JUMP


def test_no_almanac_that_comes_after_a_refusal_undoes_it():
    satellite = Satellite()
    satellite.hears(issue())
    satellite.hears(as_new_upload(moved(issue(1), 20e3)), after_s=7200)
    assert satellite.hears(almanac_of(moved(issue(), 20e3))) == satellite.hears(after_s=130) == Reason.EPHEMERIS_JUMP


def test_an_almanac_does_not_let_in_a_jump_that_is_too_small_for_it_to_see():
    satellite = Satellite()
    satellite.hears(issue(), almanac_of(issue()))
    assert satellite.hears(as_new_upload(moved(issue(1), 400)), after_s=7200) == Reason.EPHEMERIS_JUMP


def test_an_earlier_upload_still_gives_the_lower_p():
    satellite = Satellite()
    satellite.hears(issue(), almanac_of(issue()))
    satellite.hears(as_new_upload(issue(1)), after_s=7200)
    assert satellite.hears(after_s=120) == 1.5e-5


def test_the_freshest_almanac_decides_whichever_comes_last_and_from_wherever():
    before, since = almanac_of(issue(), 3), almanac_of(moved(issue(), 60e3), -2)
    for order in (before, since), (since, before):
        for sources in (0, 0), (0, 1), (None, 0), (0, None):
            satellite = Satellite()
            satellite.hears(issue())
            *_, verdict = (satellite.hears(each, source=source) for each, source in zip(order, sources, strict=True))
            assert verdict == Reason.ALMANAC_MISMATCH


def test_an_almanac_that_flags_the_satellite_vouches_for_nothing_and_raises_no_alarm():
    healthy, flagged = almanac_of(issue()), almanac_of(issue(), health=255)
    for copies in (healthy, flagged), (flagged, healthy):
        assert first_verdict(issue(), copies) == UNCHECKED_P
        assert first_verdict(moved(issue(), 28e3), copies) == Reason.MANOEUVRED
    assert not Reason.MANOEUVRED.is_alarm

    satellite = Satellite()
    satellite.hears(moved(issue(), 28e3), flagged)
    assert satellite.hears(as_new_upload(moved(issue(1), 28e3)), after_s=7200) == 1.5e-5


def test_an_excluded_receivers_almanac_counts_for_nothing():
    satellite = Satellite()
    satellite.hears(issue())
    assert satellite.hears(almanac_of(issue()), source=1) < 3e-4
    assert satellite.hears(almanac_of(issue()), source=1, ignored=[1]) == UNCHECKED_P


def test_the_check_goes_off_with_its_monitor():
    assert Satellite(off=["new_ephemeris"]).hears(moved(issue(), 10e3), almanac_of(issue())) == UNCHECKED_P


def test_an_almanac_of_another_era_is_put_in_the_ephemeriss():
    almanac = almanac_of(issue())
    assert first_verdict(issue(), [replace(almanac, toa=almanac.toa + -1024 * WEEK_S)]) < 3e-4


def test_an_unchanged_p_does_not_make_a_satellite_lead_again():
    satellite = Satellite()
    satellite.hears(issue(), almanac_of(issue()))
    first = satellite.in_use
    satellite.hears(almanac_of(issue()), source=1)
    assert satellite.in_use is first


@pytest.mark.parametrize(("age_days", "is_stale"), [(13.9, False), (14.2, True), (-14.2, True)])
def test_a_file_that_is_too_old_refuses_nothing_and_is_named(age_days, is_stale):
    rig = Rig(duration_s=3)
    wrong = almanac_of(moved(rig.ephemeris(6), 900e3), age_days)
    *_, last = map(Station(rig.site()).step, align(list(rig.streams.values()), almanacs=[wrong]))
    assert any("almanac file is over 14 days" in each for each in last.notices) == is_stale
    assert any("over 3.5 days" in each and "may miss" in each for each in last.notices) != is_stale
    assert alarms(last) == (set() if is_stale else {(None, "G06", "almanac_mismatch")})


@pytest.mark.parametrize("axis", ["along", "across", "radial"])
def test_the_station_never_broadcasts_a_first_ephemeris_that_is_10_km_wrong(axis):
    rig = Rig(duration_s=120).fault(f"first_ephemeris:satellite=G06,at=1,size=10000,axis={axis}")
    epochs = align(list(rig.streams.values()), almanacs=rig.simulation.almanacs())
    outcomes = list(map(Station(rig.site()).step, epochs))
    assert alarms(outcomes[-1]) == {(None, "G06", "almanac_mismatch")} and len(corrected(outcomes[-1])) == 9
    assert not any("G06" in corrected(outcome) for outcome in outcomes)


@cache
def real(path):
    """The almanacs and the healthy ephemerides of a real file."""
    if path.parent.name == "almanacs":
        almanacs = read_almanac(path, None).almanacs
        return almanacs, [each.as_ephemeris() for each in almanacs if not each.health]
    if not any(kind in path.name for kind in (".ubx", ".sbf")):
        return [], [each for each in read_navigation(path) if not each.health]
    data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    messages = dict.fromkeys(StreamDecoder(GpsTime(1481, 0.0) if "2008" in path.name else None).feed(data))
    ephemerides = [each for each in messages if isinstance(each, Ephemeris) and not each.health]
    return [each for each in messages if isinstance(each, Almanac)], ephemerides


def pairs(shared, almanac_file, ephemeris_file):
    (almanacs, _), (_, ephemerides) = real(shared / "data" / almanac_file), real(shared / "data" / ephemeris_file)
    found = [(each, [almanac for almanac in almanacs if almanac.prn == each.prn]) for each in ephemerides]
    return [(ephemeris, own) for ephemeris, own in found if own]


SAME_DAY = [
    (GALWAY, GALWAY),
    (GALWAY, "sites/galway/glw1277m.18n"),
    ("sites/galway/base-20181004-1236.ubx.gz", "sites/galway/glw1277m.18n"),
    (COLD_START, COLD_START),
    *[(name, name) for name in ("streams/ubx/ubx_20080526.ubx", "streams/sbf/log_0000.sbf", "galileo/gnss_1730.ubx")],
]


def test_no_real_healthy_ephemeris_is_refused_and_each_one_is_when_it_is_10_km_wrong(shared):
    found, waiting, missed = [], set(), 0
    for ephemeris, almanacs in (pair for files in SAME_DAY for pair in pairs(shared, *files)):
        if isinstance(verdict := first_verdict(ephemeris, almanacs), Reason):
            waiting.add((ephemeris.prn, str(ephemeris.toe)[:10], verdict))
            continue
        found.append(verdict)
        for axis in ("along_m", "across_m", "radial_m"):
            for sign in (-1, 1):
                unit_m = distance_m(moved(ephemeris, **{axis: 1000}), ephemeris, FIT_SAMPLES_S) / 1000
                wrong = moved(ephemeris, **{axis: sign * 10e3 / unit_m})
                missed += first_verdict(wrong, almanacs) != Reason.ALMANAC_MISMATCH
    print(f"{len(found)} ephemerides: P from {min(found):.2e} to {max(found):.2e}, median {np.median(found):.2e}")
    # G09 had manoeuvred that morning. The almanac still has its old orbit, and flags it.
    assert waiting == {(9, "2018-10-04", Reason.MANOEUVRED)}
    assert len(found) > 100 and max(found) <= 5e-4 and not missed


@pytest.mark.parametrize("files", SAME_DAY)
def test_a_real_almanac_errs_by_less_than_is_allowed_for_its_age(shared, files):
    errors = [
        (each.prn, distance_m(each, almanac.as_ephemeris(), FIT_SAMPLES_S), each.toe - almanac.toa)
        for each, almanacs in pairs(shared, *files)
        for almanac in almanacs
        if not almanac.health
    ]
    over = {prn for prn, error_m, age_s in errors if error_m > almanac_error_m(age_s)}
    _, error_m, age_s = max((each for each in errors if each[0] not in over), key=lambda each: each[1])
    print(
        f"{len({each[0] for each in errors})} satellites, {len(over)} over; {error_m:.0f} m at {age_s / DAY_S:.1f} days"
    )
    assert over == ({9} if "galway" in files[0] else set())


@pytest.mark.parametrize(
    ("age_days", "error_m"), [(3, 5000), (6.1, 13_400), (8.6, 19_900), (9.1, 24_500), (9.9, 31_400), (12.1, 30_900)]
)
def test_the_allowance_covers_the_largest_errors_of_the_older_almanacs_in_the_manual(age_days, error_m):
    assert 1.09 * error_m < almanac_error_m(age_days * DAY_S) < 1.5 * error_m


@pytest.mark.parametrize("files", [(COLD_START, "streams/sbf/log_0000.sbf"), (GALWAY, "rinex/brdc2420.18n.gz")])
def test_a_real_almanac_of_another_month_refuses_nothing(shared, files):
    assert {first_verdict(*pair) for pair in pairs(shared, *files)} - {Reason.POOR_URA} == {UNCHECKED_P}


def test_from_a_cold_start_on_the_galway_rover_every_p_is_low_within_17_minutes(shared, tmp_path):
    table = f'source = "{shared / "data" / GALWAY}"\nposition_ecef_m = {list(ANTENNAS_M["rover"])}\n'
    (tmp_path / "site.toml").write_text("[test]\nallow_same_source = true\n" + f"[[receiver]]\n{table}" * 2)
    site = jlim.load_site(tmp_path / "site.toml")
    largest = {}
    for second, outcome in enumerate(map(Station(site).step, jlim_host.read_epochs(site))):
        if outcome.broadcasting:
            lead = jlim.decode_block(outcome.blocks[0])["ephemeris_decorrelation_m_per_m"]
            largest[second] = max(lead, *(each.decorrelation_m_per_m for each in outcome.working.rows.sources.values()))
    last_high_s = max(second for second, p in largest.items() if p > 5e-4)
    print(f"the last P over 5e-4 went out {last_high_s} s after the start")
    assert last_high_s < 17 * 60 and sum(second >= 17 * 60 for second in largest) > 150
