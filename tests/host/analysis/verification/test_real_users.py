"""Real receivers, kilometres from a real station, are never misled."""

import datetime
import json
import math
from collections import Counter

import numpy as np

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.frames import enu_rotation
from jlim.gnss.observation import Observation
from jlim_air.navigator import Navigator
from jlim_host.analysis.verification.truth import Trajectory
from jlim_host.data.capture import Capture, read_navigation
from support.airborne import air_settings
from support.sites import real_site, site_text


def verified(jlim, tmp_path, site, *user):
    (tmp_path / "vdb").write_text(jlim("replay", site, "--json").out)
    status, out, _ = jlim("verify", tmp_path / "vdb", *user, "--json")
    record = json.loads(out)
    assert (status, record["misleading"]) == (0, 0)
    return record


def kamakura_site(data, site):
    sources = dict.fromkeys("ab", data / "3034265G.21O")
    positions = dict.fromkeys("ab", (-3959400.631, 3385704.533, 3667523.111))
    site.write_text(site_text(sources, [data / "SEPT2650.21P"], positions, "[test]\nallow_same_source = true\n"))
    return site


def test_a_moving_car_5_km_from_the_station(jlim, shared, tmp_path):
    data = shared / "data/users/kamakura-car"
    site = kamakura_site(data, tmp_path / "site.toml")
    user = data / "SEPT265G.21O", "--trajectory", data / "truth.csv", "--navigation", data / "SEPT2650.21P"
    assert verified(jlim, tmp_path, site, *user)["compared"] >= 100


def test_jlim_air_follows_the_car_with_all_its_monitors_on(jlim, shared, tmp_path):
    data = shared / "data/users/kamakura-car"
    records = map(json.loads, jlim("replay", kamakura_site(data, tmp_path / "site.toml"), "--json").out.splitlines())
    blocks = {round(each["tow_s"]): bytes.fromhex("".join(each["vdb"])) for each in records}
    truth, writer = Trajectory(data / "truth.csv"), RtcmWriter()
    navigator = Navigator(air_settings(station="TEST", date=datetime.date(2021, 9, 22)))
    for each in read_navigation(data / "SEPT2650.21P"):
        if abs(each.toe.tow_s - 282_600) < 7200:
            navigator.receiver_bytes(writer.encode(each), 0.0)
    reports = []
    for each in Capture([data / "SEPT265G.21O"]).messages():
        if isinstance(each, Observation):
            navigator.link_bytes(blocks[round(each.time.tow_s)], each.time.tow_s)
            reports += navigator.receiver_bytes(writer.encode(each), each.time.tow_s)
    errors_m, errors_mps = [], []
    for found in filter(None, (report.solution for report in reports)):
        before_m, true_m, after_m = (truth.at(found.time + step_s) for step_s in (-0.1, 0.0, 0.1))
        if before_m and true_m and after_m:
            to_enu = enu_rotation(true_m)
            errors_m.append(east_north_up := to_enu @ np.subtract(found.ecef_m, true_m))
            errors_mps.append(math.dist(found.velocity_enu_mps, to_enu @ np.subtract(after_m, before_m) / 0.2))
            assert errors_mps[-1] < 5 * found.velocity_sigma_mps
            assert abs(east_north_up[2]) < found.vpl_m and math.hypot(*east_north_up[:2]) < found.lpl_m
    vertical_m, velocity_mps = np.percentile(np.abs(errors_m)[:, 2], 95), np.percentile(errors_mps, [50, 95, 100])
    print(len(errors_m), vertical_m, velocity_mps, Counter(each.reason for each in reports))
    assert {reason for each in reports for reason in each.left_out.values()} == {"filling"}  # No false alarm.
    assert len(errors_m) >= 240 and vertical_m < 0.6
    assert velocity_mps[0] < 0.15 and velocity_mps[1] < 0.4  # It circles at 1 m/s², and is measured at only 1 Hz.


def test_a_fixed_receiver_20_km_from_the_upc_pair(jlim, shared, tmp_path):
    data = shared / "data/users/catalonia"
    user = (
        data / "GARR0770.10o.gz",
        "--ecef",
        4796983.54,
        160309.12,
        4187340.35,
        "--navigation",
        data / "brdc0770.10n.gz",
    )
    assert verified(jlim, tmp_path, real_site(shared, tmp_path, "upc"), *user)["compared"] >= 100
