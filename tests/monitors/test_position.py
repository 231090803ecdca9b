import numpy as np
import pytest

from jlim.gnss.frames import ecef_from_llh, llh_from_ecef
from jlim.service.files.site_file import load_site
from jlim.station import Station
from jlim_host.data.sources import SiteCaptures
from support.rig import Rig, alarms, corrected
from support.sites import ANTENNAS_M, real_site


def run_real(shared, tmp_path, name, positions):
    site = load_site(real_site(shared, tmp_path, name, positions=positions))
    return list(map(Station(site).step, SiteCaptures(site).epochs()))


def test_swapped_cables_on_real_antennas_under_two_metres_apart(shared, tmp_path):
    outcomes = run_real(shared, tmp_path, "gavlab2", {"rcvr1": ANTENNAS_M["rcvr2"], "rcvr2": ANTENNAS_M["rcvr1"]})
    assert not any(outcome.broadcasting for outcome in outcomes)
    assert alarms(outcomes[-1]) == {("rcvr1", None, "position"), ("rcvr2", None, "position")}
    assert outcomes[-1].record()["alarms"][0]["value"] == pytest.approx(3.4, abs=0.7)
    assert "stated position" in outcomes[-20].why_not()


@pytest.mark.parametrize(
    "mistake",
    [lambda lat, lon, up: (lat, lon, up - 45), lambda lat, lon, up: (lat + 0.0005, lon, up)],
    ids=["sea-level height", "rounded latitude"],
)
def test_an_error_that_real_antennas_share(shared, tmp_path, mistake):
    positions = {name: ecef_from_llh(*mistake(*llh_from_ecef(at))) for name, at in ANTENNAS_M.items()}
    outcomes = run_real(shared, tmp_path, "wettzell", positions)
    assert not any(outcome.broadcasting for outcome in outcomes)
    assert ("WTZR", None, "position") in alarms(outcomes[0])


def test_swapped_latitude_and_longitude_never_broadcast(shared, tmp_path):
    swapped = {name: ecef_from_llh(*np.array(llh_from_ecef(ANTENNAS_M[name]))[[1, 0, 2]]) for name in ("WTZR", "WTZZ")}
    outcomes = run_real(shared, tmp_path, "wettzell", swapped)
    assert not any(outcome.broadcasting for outcome in outcomes)
    assert "stated position" in outcomes[-1].why_not()


def test_a_third_receiver_tells_which_antenna_is_wrong():
    rig = Rig()
    rig.antennas_m["west"] = tuple(np.add(rig.antennas_m["west"], (0, 0, 500)))
    last = rig.run()[-1]
    assert alarms(last) == {("west", None, "position")}
    assert last.record()["selected"]["receivers"] == ["north", "east"]


@pytest.mark.parametrize("satellite", ["G02", "G06", "G09"])
@pytest.mark.parametrize("size_m", [20, 5000])
def test_one_bad_range_is_no_bad_position(satellite, size_m):
    last = Rig(2).fault(f"code_step:satellite={satellite},receiver=north,at=0,size={size_m}").run()[-1]
    assert {reason for *_, reason in alarms(last)} == {"b_value"}
    assert corrected(Rig(2).run()[-1]) - corrected(last) == {satellite}


def test_receivers_that_all_lock_anew_on_another_place_stay_off_the_air():
    outcomes = Rig(2, duration_s=240).fault("wrong_place:at=125,size=100").run()
    assert outcomes[124].broadcasting
    assert not any(outcome.broadcasting for outcome in outcomes[125:])


def test_a_high_mask_does_not_hide_a_sea_level_height(shared, tmp_path):
    positions = {name: ecef_from_llh(*np.subtract(llh_from_ecef(at), (0, 0, 45))) for name, at in ANTENNAS_M.items()}
    site = load_site(real_site(shared, tmp_path, "wettzell", positions=positions, extra="[exm]\nmask_deg = 20"))
    assert not any(outcome.broadcasting for outcome in map(Station(site).step, SiteCaptures(site).epochs()))


def test_without_l2_the_station_says_that_it_cannot_confirm_the_height():
    said = [any("ellipsoid" in notice for notice in Rig(2, l2=l2).run()[-1].notices) for l2 in (True, False)]
    assert said == [False, True]
