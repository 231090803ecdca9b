"""What users wrote or stored for a release must go on working. Never regenerate tests/stored: add a folder."""

import json
import re
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

import jlim as package
import jlim_host
from jlim.service.orders import load_orders
from jlim_air.air_file import parse_air_file
from jlim_air.program import main as air_main
from jlim_host.sim import SCENARIOS, write_site
from support.restarts import STEP, Run, p_of, site_in, streams
from support.rig import alarms

ROOT = Path(__file__).resolve().parents[1]
V1 = ROOT / "tests/stored/v1"


def test_the_example_in_the_manual_runs(tmp_path, monkeypatch, capsys):
    write_site(replace(SCENARIOS["clean"], duration_s=103), tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)[1], {})
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [(row[0], row[2]) for row in rows] == [("86500.0", "10"), ("86501.0", "10"), ("86502.0", "10")]


def test_the_public_names_are_those_in_the_manual():
    documented = set(re.findall(r"^\| `(jlim(?:_host)?\.\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE))
    assert documented == {f"{module.__name__}.{name}" for module in (package, jlim_host) for name in module.__all__}


def test_a_version_1_site_file_and_calibration_open_whole():
    site = package.load_site(V1 / "site.toml")
    assert (site.id, site.names, site.exm.method, site.modem.framing) == ("OLD1", ("north", "east"), "max_sv", "kiss")
    assert (site.approaches[0].selector, site.cross_check.stop, site.service.folder) == (7, True, V1 / "data")
    stored = json.loads((V1 / "calibration.json").read_text())
    assert vars(site.calibration.ground) == stored["ground"]
    for name, receiver in stored["receivers"].items():
        assert {key: list(row) for key, row in site.calibration.receivers[name].thresholds.items()} == receiver[
            "thresholds"
        ]
    assert package.Station(site).controls.stopped == ""


def test_version_1_orders_open():
    orders = load_orders(V1, package.load_site(V1 / "site.toml"))
    assert (orders.method, orders.satellites, orders.stopped) == ("max_rb", {"G02"}, "")


def test_a_version_1_recording_replays_with_its_orders(jlim):
    status, out, _ = jlim("replay", V1 / "run00001-00001.jrec", "--json")
    records = [json.loads(line) for line in out.splitlines()]
    assert (status, len(records)) == (0, 110)
    assert [len(record["corrections"]) for record in records[-6:]] == [10, 10, 9, 9, 9, 0]
    assert records[-2]["method"] == "max_rb"
    live = package.decode_block(bytes.fromhex(records[-2].get("vdb_live", records[-2]["vdb"])[0]))
    for row in live["measurements"]:
        assert records[-2]["corrections"][f"G{row['ranging_source_id']:02d}"]["prc_m"] == pytest.approx(
            row["prc_m"], abs=0.011
        )


def test_a_version_2_recording_goes_on_from_its_snapshot_in_mid_run(jlim):
    status, out, err = jlim("replay", ROOT / "tests/stored/recording-2/run00001-00002.jrec", "--json")
    first, *_ = records = [json.loads(line) for line in out.splitlines()]
    assert (status, len(records)) == (0, 75) and "snapshot" not in err
    reasons = {each["satellite"]: each["reason"] for each in first["excluded"] if each["reason"] != "below_mask"}
    assert reasons == {"G05": "unhealthy", "G06": "innovation", "G22": "operator"}
    for record in records[:-1]:
        live = package.decode_block(bytes.fromhex(record.get("vdb_live", record["vdb"])[0]))
        sent = {f"G{row['ranging_source_id']:02d}": row["prc_m"] for row in live["measurements"]}
        assert {name: each["prc_m"] for name, each in record["corrections"].items()} == pytest.approx(sent, abs=0.011)
        assert len(sent) == 7 and record["aircraft"][0]["vpl_m"] < 5


def test_a_version_1_state_file_gives_its_exclusions_ephemerides_and_p(tmp_path):
    site = site_in(shutil.copytree(ROOT / "tests/stored/state-file-1", tmp_path / "data"))
    run = Run(site).feed(streams(STEP, ephemerides=False), range(210, 311))
    assert run.on_air() == [310] and not run.store.troubles()
    assert alarms(run.last) == {(None, "G06", "innovation")}
    assert len(p_of(run.last)) == 8 and "G05" not in p_of(run.last) and p_of(run.last)["G09"] == 1.5e-5


def test_a_version_1_aircraft_file_gives_every_setting():
    path = ROOT / "tests/stored/air-1/air.toml"
    typed, settings = tomllib.loads(path.read_text()), parse_air_file(path.read_text(), path)
    typed["output"]["record"], typed["guidance"]["monitors_off"] = path.parent / "flights", ("short_solution",)
    for table in ("receiver", "link", "guidance", "output"):
        assert vars(getattr(settings, table)).items() >= typed[table].items()
    assert list(settings.surveyed_ecef_m) == typed["field_monitor"]["position_ecef_m"]


def test_a_version_1_airborne_recording_gives_its_flight_and_every_field(capfd):
    air_main(["--replay", str(ROOT / "tests/stored/air-1/flight0001.jair")])
    out, err = capfd.readouterr()
    lines = {line["tow_s"]: line for line in map(json.loads, out.splitlines())}
    assert "cut short" not in err and lines[86_529]["reason"] == "link_silent" and lines[86_524]["available"]
    assert lines[86_524]["ecef_m"] == pytest.approx([-2712788.333, -4319157.243, 3817897.426], abs=0.1)
    fields = """week tow_s available reason why_not station approach satellites ecef_m llh velocity_enu_mps vpl_m lpl_m
        val_m lal_m vpl_front_m lpl_front_m correction_age_s distance_m height_m lateral_deviation_m
        vertical_deviation_m lateral_deviation_deg vertical_deviation_deg vertical_error_m lateral_error_m left_out
        notices"""
    assert all(line.keys() >= set(fields.split()) for line in lines.values())


def test_every_link_in_the_manual_leads_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    linked = set()
    for page in pages:
        for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            path = (page.parent / target).resolve() if target else page
            assert path.exists(), f"{page.name} links to {target}"
            linked.add(path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                slugs = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
                assert anchor in slugs, f"{page.name} links to {target}#{anchor}"
    assert set(pages[1:]) <= linked
