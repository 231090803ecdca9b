"""Real receivers, from their captures to the broadcast bytes and back to a position."""

import json
import subprocess

import numpy as np
import pytest

from jlim.formats.vdb.messages import decode_block
from jlim.gnss.observation import CARRIER_M, LOST_LOCK, PSEUDORANGE_M
from jlim.gnss.systems import L1CA
from jlim.service.files.site_file import load_site
from jlim.station import Station
from jlim_host.data.sources import SiteCaptures
from support.rtklib_orbits import RtklibOrbits
from support.sites import ANTENNAS_M, real_site

C_MPS, EARTH_RATE_RADPS = 299_792_458.0, 7.2921151467e-5


def replay(path):
    site = load_site(path)
    station = Station(site)
    return site, [(epoch, station.step(epoch)) for epoch in SiteCaptures(site).epochs()]


def share_broadcast(steps):
    """Of the epochs from 200 s after the sixth satellite's ephemeris."""
    known = set()
    for epoch, _ in steps:
        known |= {ephemeris.prn for _, ephemeris in epoch.ephemerides}
        if len(known) >= 6:
            break
    return np.mean([outcome.broadcasting for later, outcome in steps if later.time - epoch.time >= 200])


def position_errors_m(steps, antenna_m, orbits):
    """The first receiver as a user: its own smoothing, RTKLIB's orbits, and nothing of ours but the decoded bytes."""
    smoothed_m, carrier_m, count, last = np.zeros(32), np.zeros(32), np.zeros(32), None
    for index, (epoch, outcome) in enumerate(steps):
        if (seen := epoch.observations[0]) is None:
            continue
        code_m, now_m, lost = seen.values[[PSEUDORANGE_M, CARRIER_M, LOST_LOCK], L1CA]
        predicted_m = smoothed_m + now_m - carrier_m
        count = np.where(np.isfinite(predicted_m) & (lost != 1), count + 1, 1)
        gain = np.maximum(1 / count, (seen.time - (last or seen.time)) / 100)
        smoothed_m = np.where(count > 1, predicted_m + gain * (code_m - predicted_m), code_m)
        carrier_m, last = now_m, seen.time
        message = decode_block(outcome.blocks[0])
        if index % (1 + len(steps) // 200) or not message["measurements"]:
            continue
        assert message["modified_z_count_s"] == pytest.approx(seen.time.tow_s % 1200, abs=0.05)
        rows, residuals_m = [], []
        for each in message["measurements"]:
            column = each["ranging_source_id"] - 1
            record = orbits.by_iode(column + 1, each["iod"])
            sent_s = seen.time.tow_s - code_m[column] / C_MPS
            clock_s = orbits.state(record, seen.time.week, sent_s)[1]
            satellite_m, clock_s = orbits.state(record, seen.time.week, sent_s - clock_s)
            sagnac_m = EARTH_RATE_RADPS * (satellite_m[0] * antenna_m[1] - satellite_m[1] * antenna_m[0]) / C_MPS
            range_m = np.linalg.norm(satellite_m - antenna_m)
            weight = 1 / each["sigma_pr_gnd_m"]
            rows.append(weight * np.append((antenna_m - satellite_m) / range_m, 1))
            residuals_m.append(weight * (smoothed_m[column] + each["prc_m"] + C_MPS * clock_s - range_m - sagnac_m))
        yield np.linalg.norm(np.linalg.lstsq(np.array(rows), residuals_m, rcond=None)[0][:3])


def orbits_for(site, folder):
    if site.navigation:
        return RtklibOrbits(site.navigation[0])
    for name, receiver in zip("ab", site.receivers, strict=True):
        command = ["convbin", "-r", "rtcm3", "-tr", "2018/07/14", "23:50:00", "-n", f"{name}.nav", receiver.files[0]]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return RtklibOrbits(folder / "*.nav")


def check_stromlo(records):
    assert {record["week"] for record in records} == {2009, 2010}
    assert any(each["reason"] == "unhealthy" for record in records for each in record["excluded"])
    assert not any("G04" in record["corrections"] for record in records)


def check_upc(records):
    assert any("UPC1: no C/N0" in notice for notice in records[-1]["notices"])
    step = 27 * 60 + 29
    before = records[step - 1]["corrections"]
    for record in records[step : step + 5]:
        assert record["corrections"].keys() == before.keys()
        for satellite, each in record["corrections"].items():
            assert each["prc_m"] == pytest.approx(before[satellite]["prc_m"], abs=0.2)
            assert abs(each["rrc_mps"]) < 0.05


def check_wettzell(records):
    assert any("too slow" in notice and "divergence" in notice for notice in records[-1]["notices"])
    assert any("Category I" in notice for notice in records[-1]["notices"])


@pytest.mark.parametrize("check", [check_stromlo, check_upc, check_wettzell])
def test_a_real_pair_broadcasts_corrections_that_place_a_receiver(shared, rtklib, tmp_path, check):
    site, steps = replay(real_site(shared, tmp_path, check.__name__.removeprefix("check_")))
    errors_m = list(position_errors_m(steps, np.array(ANTENNAS_M[site.names[0]]), orbits_for(site, tmp_path)))
    print(f"broadcast {share_broadcast(steps):.2%}, 95 % error {np.percentile(errors_m, 95):.2f} m")
    assert share_broadcast(steps) >= 0.99
    assert len(errors_m) > 100
    assert np.percentile(errors_m, 95) < 1.0
    records = [outcome.record() for _, outcome in steps]
    assert not any(record["alarms"] for record in records)
    check(records)


def largest_difference_m(binary, text):
    assert [outcome.time for _, outcome in binary] == [outcome.time for _, outcome in text]
    pairs = [
        pair
        for (_, one), (_, other) in zip(binary, text, strict=True)
        for pair in zip(one.working.rows.type1, other.working.rows.type1, strict=True)
    ]
    assert len(pairs) > 2000
    assert all(one.prn == other.prn for one, other in pairs)
    return max(abs(one.prc_m - other.prc_m) for one, other in pairs)


@pytest.mark.parametrize("name", ["gavlab1", "gavlab2"])
def test_binary_and_ascii_logs_give_the_same_corrections_from_the_same_ephemerides(shared, tmp_path, name):
    site = load_site(real_site(shared, tmp_path, name))
    text_site = real_site(shared, tmp_path, f"{name}_ascii")
    exact = json.dumps([str(receiver.files[0]) for receiver in site.receivers])
    sites = real_site(shared, tmp_path, name), text_site
    for path in sites:
        path.write_text(path.read_text().replace("navigation = []", f"navigation = {exact}"))
    binary, text = (replay(path)[1] for path in sites)
    print(f"largest difference {largest_difference_m(binary, text):.4f} m")
    assert largest_difference_m(binary, text) < 0.01
    assert not any("text log" in notice for notice in text[-1][1].notices)


def test_ascii_ephemerides_alone_lose_the_last_bit_of_the_clock_and_the_station_says_so(shared, tmp_path):
    binary, text = (replay(real_site(shared, tmp_path, name))[1] for name in ("gavlab2", "gavlab2_ascii"))
    assert largest_difference_m(binary, text) == pytest.approx(C_MPS * 2**-31, abs=0.02)
    assert any("text log" in notice for notice in text[-1][1].notices)


def test_three_receivers_of_mixed_formats_and_rates(shared, jlim, tmp_path):
    records = [
        json.loads(line) for line in jlim("replay", real_site(shared, tmp_path, "galway"), "--json").out.splitlines()
    ]
    used = [record["selected"]["receivers"] for record in records if record["broadcasting"]]
    assert len(used) > 300
    assert {name for names in used for name in names} == {"GLW1", "base", "rover"}


def test_bare_captures_replay_with_a_warning(shared, jlim):
    folder = shared / "data/sites/geonet"
    status, out, err = jlim("replay", *(folder / name for name in ("30400920.05o", "07590920.05o", "30400920.05n")))
    assert status == 0
    assert "unsurveyed" in err
    assert "went out in 96.7 %" in out
