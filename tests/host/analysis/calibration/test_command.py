import json
import re
from dataclasses import replace

import pytest

from jlim.service.files.site_file import load_site
from jlim_host.sim import SCENARIOS, write_site


def simulate(folder, duration_s=2400):
    return write_site(replace(SCENARIOS["clean"], rate_hz=0.033, duration_s=duration_s), folder)


@pytest.fixture
def site(tmp_path):
    return simulate(tmp_path)


def add_to_site(site, line):
    site.write_text(site.read_text().replace("[site]\n", f"[site]\n{line}\n"))


def test_the_printed_line_puts_the_calibration_to_use(jlim, site):
    assert "too slow" in jlim("replay", site).err
    status, out, _ = jlim("calibrate", site, "-o", site.with_name('my "site" é.json'))
    assert status == 0
    assert "SIMULATED" in out
    assert "accuracy designator B" in out
    add_to_site(site, out.splitlines()[-1])
    status, _, err = jlim("replay", site)
    assert status == 0
    assert "too slow" not in err


def test_json_and_plot(jlim, site):
    site.write_text(site.read_text().replace('name = "north"', 'name = "_$x^$"'))
    plot = site.with_name("curves.PNG")
    answer = json.loads(jlim("calibrate", site, "--json", "--plot", plot).out)
    assert answer["site_line"] == 'calibration = "site.calibration.json"'
    add_to_site(site, answer["site_line"])
    assert vars(load_site(site).calibration.ground) == answer["ground"]
    assert all(each["curve_m"] >= each["overbound_m"] >= each["rms_m"] for each in answer["bins"])
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("line", ['calibration = "gone.json"', " 'Calibration'='site.calibration.json' # damaged"])
def test_a_calibration_that_cannot_be_loaded_is_ignored(jlim, site, line):
    jlim("calibrate", site)
    output = site.with_name("site.calibration.json")
    fresh = output.read_text()
    output.write_text("{")
    add_to_site(site, line)
    assert jlim("replay", site).status == 2
    assert jlim("calibrate", site, "--force").status == 0
    assert output.read_text() == fresh


def test_nothing_is_overwritten_unasked_and_inputs_never(jlim, site):
    folder = site.parent
    for name in ("old.json", "old.png"):
        (folder / name).write_text("mine")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for words, message in [
        (("-o", folder / "old.json"), "--force"),
        (("--plot", folder / "old.png"), "--force"),
        (("-o", site, "--force"), "already uses"),
        (("-o", folder / "north.rtcm3", "--force"), "already uses"),
        (("-o", folder / "a.png", "--plot", folder / "a.png"), "already uses"),
        (("-o", folder, "--force"), "is a folder"),
        (("-o", folder / "no/c.json"), "does not exist"),
        (("--plot", folder / "a.doc"), ".png"),
    ]:
        status, out, err = jlim("calibrate", site, *words)
        assert (status, out) == (2, "")
        assert message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("duration_s", [60, 300])
def test_a_few_minutes_are_too_little(jlim, tmp_path, duration_s):
    site = simulate(tmp_path, duration_s)
    status, out, _ = jlim("calibrate", site)
    assert status == 1
    assert re.search(r"too little data.*about \d\d min more", out)
    assert json.loads(jlim("calibrate", site, "--json").out)["refused"] == "too_little_data"
    assert not list(tmp_path.glob("*.json"))


def test_swapped_cables_are_refused(jlim, site):
    site.write_text(
        re.sub(r"(north|east)\.rtcm3", lambda m: f"{'east' if m[1] == 'north' else 'north'}.rtcm3", site.read_text())
    )
    status, out, _ = jlim("calibrate", site)
    assert status == 1
    assert "antenna-position check failed" in out
    assert "'north'" in out
    assert not list(site.parent.glob("*.json"))


def test_a_shared_source_is_refused(jlim, site):
    site.write_text(site.read_text() + "\n[test]\nallow_same_source = true\n")
    status, _, err = jlim("calibrate", site)
    assert status == 2
    assert "allow_same_source" in err
