"""`jlim simulate --fault` and `jlim inject`, through to what a replay makes of their files."""

import json

import pytest

from jlim.service.files.site_file import load_site
from jlim.station import Station
from jlim_host.data.sources import SiteCaptures
from support.sites import real_site

STEP = "code_step:satellite=G05,receiver=north,at=130,size=20"


def replayed(path, seconds):
    site = load_site(path)
    station, records = Station(site), {}
    for epoch in SiteCaptures(site).epochs():
        outcome = station.step(epoch)
        records.setdefault("start", epoch.time)
        if (elapsed_s := round(epoch.time - records["start"])) in seconds:
            records[elapsed_s] = outcome.record()
        if elapsed_s >= max(seconds):
            break
    return [records[each] for each in seconds]


@pytest.fixture
def simulated(jlim, tmp_path):
    jlim("simulate", tmp_path / "clean", "--scenario", "approach", "--duration", 140, "--receivers", 2)
    return tmp_path / "clean" / "site.toml"


def test_a_simulated_fault_costs_two_receivers_one_satellite(jlim, tmp_path, simulated):
    words = "--scenario", "approach", "--duration", 140, "--receivers", 2, "--fault", STEP, "--json"
    done = jlim("simulate", tmp_path / "faulty", *words)
    assert json.loads(done.out)["faults"] == ["code_step:satellite=G05,size=20,receiver=north,at=130"]
    before, after = replayed(tmp_path / "faulty" / "site.toml", [129, 132])
    assert set(before["corrections"]) - set(after["corrections"]) == {"G05"}
    assert [(each["receiver"], each["reason"]) for each in after["alarms"]] == [("north", "innovation")]
    differing = [
        file.name
        for file in simulated.parent.iterdir()
        if file.read_bytes() != (tmp_path / "faulty" / file.name).read_bytes()
    ]
    assert sorted(differing) == ["north.rtcm3", "site.toml"]


@pytest.mark.parametrize(
    ("pair", "fault", "reason"),
    [
        ("stromlo", "cycle_slip:receiver=STR1,size=1", "carrier_step"),
        ("upc", "ephemeris:size=2000", "ephemeris_jump"),  # its ephemerides come from a navigation file
    ],
)
def test_a_fault_in_a_real_pair_costs_one_satellite(jlim, shared, tmp_path, pair, fault, reason):
    site = real_site(shared, tmp_path, pair)
    (clean,) = replayed(site, [133])
    satellite = max(clean["corrections"], key=lambda name: clean["sky"][name]["el_deg"])
    assert jlim("inject", site, tmp_path / "out", "--fault", f"{fault},satellite={satellite},at=130").status == 0
    before, after = replayed(tmp_path / "out" / "site.toml", [129, 133])
    assert satellite in before["corrections"] and not before["alarms"]
    assert set(after["corrections"]) == set(clean["corrections"]) - {satellite}
    assert [(each["satellite"], each["reason"]) for each in after["alarms"]] == [(satellite, reason)]


def test_inject_keeps_the_settings_but_not_the_radio(jlim, tmp_path, simulated):
    text = simulated.read_text().replace('"north"', '"../n \\"ö\\""').replace("[[receiver]]", "[[Receiver]]", 1)
    extra = '[EXM]\nMethod = "max_rb"\n[broadcast]\ntest = false\n[modem]\nport = "radio"\n'
    simulated.write_text(text.replace("simulated = true", "") + extra, encoding="utf-8")
    done = jlim("inject", simulated, tmp_path / "out", "--fault", "death:receiver=east,at=60", "--json")
    old, new = load_site(simulated), load_site(json.loads(done.out)["site"])
    assert (new.names, new.exm, new.approaches) == (old.names, old.exm, old.approaches)
    assert [each.position_ecef_m for each in new.receivers] == [each.position_ecef_m for each in old.receivers]
    assert new.broadcast.test and not new.modem.port
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == [
        "receiver1.rtcm3",
        "receiver2.rtcm3",
        "site.toml",
    ]


def test_inject_overwrites_nothing(jlim, simulated):
    before = {file: file.read_bytes() for file in simulated.parent.iterdir()}
    done = jlim("inject", simulated, simulated.parent, "--fault", STEP)
    assert done.status == 2 and "already exists" in done.err
    assert {file: file.read_bytes() for file in simulated.parent.iterdir()} == before


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("death:receiver=nort", "Did you mean 'north'?"),
        ("death:at=500", "the data ends after"),
        ("clock_step:satellite=G01,size=5", "In view at the onset: G02, G05"),
    ],
)
def test_a_fault_that_would_change_nothing_is_refused(jlim, tmp_path, simulated, fault, said):
    for command in ("inject", simulated), ("simulate", "--scenario", "clean", "--duration", 140):
        done = jlim(*command, tmp_path / "out", "--fault", fault)
        assert done.status == 2 and said in done.err
        assert not (tmp_path / "out").exists()


def test_a_text_log_beside_a_binary_one_gains_no_ephemeris_alarm(shared, tmp_path, jlim):
    site = real_site(shared, tmp_path, "gavlab1")
    site.write_text(site.read_text().replace("rcvr2.dat", "rcvr2.ASC"))
    assert jlim("inject", site, tmp_path / "faulty", "--fault", "death:receiver=rcvr1,at=500").status == 0
    done = jlim("replay", tmp_path / "faulty/site.toml")
    assert done.status == 0 and "ephemeris_mismatch" not in done.out
