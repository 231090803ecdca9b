"""`jlim-site` on folders, with a `systemctl` and a `mount` that only take notes."""

import io
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.formats.almanac_text import yuma_text
from jlim.formats.rtcm_writer import RtcmWriter
from jlim.service.files.calibration_file import calibration_text
from jlim.service.pi import card, upload
from jlim.service.pi.prepare import Places, prepare
from jlim_host.sim import SCENARIOS, Simulation, write_site

RECIPE = Path(__file__).parents[2] / "edge/image"
PLAIN = (RECIPE / "card/site.toml").read_text()
NAMING = PLAIN.replace("[site]\n", '[site]\ncalibration = "mine.json"\n')
RESTART = ["systemctl restart jlim-prepare", "systemctl start jlimd", "systemctl is-active jlimd"]


def calibration(a0_m, names=("rx1", "rx2")):
    curves = ReceiverCalibration(interval_s=0.5, elevations_deg=(5.0,), thresholds={})
    ground = GroundCurve(a0_m=a0_m, a1_m=1.0, theta0_deg=15.0, a2_m=0.1)
    return calibration_text(Calibration(mode="l1", ground=ground, receivers=dict.fromkeys(names, curves)))


def program(folder, name, body):
    (folder / name).write_text(f"#!/bin/sh\n{body}\n")
    (folder / name).chmod(0o755)


class Box:
    """Its jlimd does not come up while a file that is in use holds the word "fatal"."""

    def __init__(self, folder, monkeypatch, capsys):
        self.places = Places(folder / "card", folder / "data", folder / "run", RECIPE / "card/site.toml")
        self.card, self._log, self._monkeypatch, self._capsys = self.places.card, folder / "log", monkeypatch, capsys
        for each in self.card, self.places.data / "jlim-data", self.places.run, folder / "bin":
            each.mkdir(parents=True)
        prepare(self.places, ssh=False)
        (self.card / "site.toml").write_text(NAMING)
        (self.card / "mine.json").write_text(calibration(0.1))
        program(folder / "bin", "mount", 'echo "mount $2" >>"$BOX/log"')
        fatal = 'grep -qs fatal "$BOX/card/site.toml" "$BOX/card/mine.json"'
        program(folder / "bin", "systemctl", f'echo "systemctl $*" >>"$BOX/log"; [ "$1" = restart ] || ! {fatal}')
        monkeypatch.setenv("BOX", str(folder))
        monkeypatch.setenv("PATH", f"{folder / 'bin'}:{os.environ['PATH']}")
        read_only = SimpleNamespace(f_flag=os.ST_RDONLY)
        statvfs = lambda path: read_only if path == self.card else os.statvfs(path)  # noqa: E731
        monkeypatch.setattr(card, "os", SimpleNamespace(statvfs=statvfs, ST_RDONLY=os.ST_RDONLY))

    def send(self, text, *words):
        """Returns the exit status and all that was printed."""
        self._log.write_text("")
        self._capsys.readouterr()
        self._monkeypatch.setattr(
            sys, "stdin", io.TextIOWrapper(io.BytesIO(text if isinstance(text, bytes) else text.encode()))
        )
        return upload.main(words, self.places), "".join(self._capsys.readouterr())

    @property
    def commands(self):
        return self._log.read_text().splitlines()

    def files(self):
        return {
            str(path.relative_to(self.card)): path.read_text()
            for path in self.card.rglob("*")
            if path.is_file() and "keys" not in path.parent.name
        }


@pytest.fixture
def box(tmp_path, monkeypatch, capsys):
    return Box(tmp_path, monkeypatch, capsys)


def test_a_calibration_replaces_the_old_one_and_restarts_the_station(box):
    status, said = box.send(calibration(0.2), "mine.json")
    assert status == 0 and said.startswith("The station is starting") and "previous/mine.json" in said
    assert box.commands == ["mount remount,rw", "mount remount,ro"] * 2 + RESTART
    wanted = {"site.toml": NAMING, "mine.json": calibration(0.2), "previous/mine.json": calibration(0.1)}
    assert box.files() == wanted
    assert box.send(calibration(0.2), "MINE.json")[0] == 0
    assert box.files() == wanted and box.commands == RESTART


def test_a_first_calibration_goes_before_the_site_file_that_names_it(box):
    site = NAMING.replace("mine", "new")
    status, said = box.send(site)
    assert status == 2 and "new.json: cannot read" in said and "jlim-site NAME < FILE" in said
    status, said = box.send(calibration(0.2), "new.json")
    assert status == 0 and "does not name it" in said and RESTART[0] not in box.commands
    assert box.send(site)[0] == 0 and box.commands[-3:] == RESTART
    assert (box.files()["site.toml"], box.files()["site.toml.old"]) == (site, NAMING)


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        (calibration(0.2)[:99], "mine.json", "mine.json: damaged calibration"),
        (calibration(0.2, ["rx1", "other"]), "mine.json", "no receiver 'rx2'"),
        ("[site", "site.toml", "not valid TOML"),
        ("", "mine.json", "from a laptop"),
        ("x" * (upload.MAX_UPLOAD_BYTES + 1), "big.nav", "over 16 MiB"),
        *(("x", name, "cannot take") for name in ("../x", "/x", "keys/ssh/me", "..", "config.txt.", "CONFIG~1.TXT")),
        *(("x", name, "box's own") for name in ("Config.TXT", "start4.elf", "recovery.bin", "keys", "site.toml.txt")),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_file_touches_neither_the_card_nor_the_station(box, text, name, words):
    before = box.files()
    status, said = box.send(text, name)
    assert status == 2 and words in said and "jlim-site-" not in said
    assert box.files() == before and not box.commands


SHIPPED = [path.name for path in (RECIPE / "card").iterdir()] + ["start4.elf", "fixup4.dat", "system", "keys"]


@given(st.sampled_from(SHIPPED), st.sampled_from(["", "./", "/", "../", "a/../", "\\"]), st.text(". /", max_size=2))
def test_no_spelling_reaches_what_the_card_ships_with(name, before, after):
    assert card.why_unfit_name(before + name + after) and card.why_unfit_name(before + name.upper() + after)


@pytest.mark.parametrize("name", ["mine.json", "site.toml"])
def test_a_file_that_passes_the_check_and_stops_jlimd_is_taken_back(box, name):
    before = box.files()
    text = NAMING + "# fatal\n" if name == "site.toml" else calibration(0.2).replace("null", '"fatal"')
    status, said = box.send(text, name)
    assert status == 2 and "The previous one is back, and the station is starting again" in said
    assert box.files()[name] == before[name] and box.commands[-3:] == RESTART


def test_a_box_that_is_down_keeps_a_file_that_does_not_mend_it(box):
    (box.card / "site.toml").write_text(NAMING.replace("baud", "buad"))
    status, said = box.send(calibration(0.2), "mine.json")
    assert status == 2 and "'buad'" in said and "still cannot start" in said
    assert box.files()["mine.json"] == calibration(0.2)


def test_an_almanac_and_a_navigation_file_go_the_same_way(box):
    sky = Simulation(SCENARIOS["clean"])
    almanac, ephemeris = yuma_text(sky.almanacs()), RtcmWriter(0).encode(next(iter(sky.messages("north"))))
    assert "does not name it" in box.send(almanac, "week1.alm")[1]
    assert box.send(NAMING.replace("[site]\n", '[site]\nalmanac = "WEEK*"\nnavigation = ["brdc*"]\n'))[0] == 0
    for data, name in (almanac + "\n", "week1.alm"), (ephemeris, "brdc.rtcm3"), (ephemeris * 2, "brdc.rtcm3"):
        assert box.send(data, name)[0] == 0 and box.commands[-3:] == RESTART
        status, said = box.send("<html>Not found</html>", name)
        assert status == 2 and said.count(name) >= 2 and not box.commands
    assert sorted(path.name for path in box.card.glob("[bw]*")) == ["brdc.rtcm3", "week1.alm"]


@pytest.mark.parametrize("failing", [1, 2, 3, 4])
def test_a_failing_card_leaves_a_whole_file_and_is_mounted_read_only_again(box, monkeypatch, failing):
    def fsync(_):
        calls.append(1)
        if len(calls) == failing:
            raise OSError(5, "Input/output error")

    calls = []
    monkeypatch.setattr(os, "fsync", fsync)
    status, said = box.send(calibration(0.2), "mine.json")
    assert status == 2 and "full or failing" in said and box.commands[-1] == "mount remount,ro"
    assert box.files()["mine.json"] == calibration(0.2 if failing == 4 else 0.1)


def test_room_is_left_for_an_upgrade(box, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100 << 20))
    assert "no room for an upgrade" in box.send("x", "more.nav")[1]


def test_the_script_runs_this_module():
    [command] = (RECIPE / "os/usr/local/sbin/jlim-site").read_text().splitlines()[2:]
    assert command == f'exec /usr/bin/python3 -I -m {upload.__name__} "$@"'
    done = subprocess.run([sys.executable, "-m", upload.__name__, "a/b"], input="x", capture_output=True, text=True)
    assert done.returncode == 2 and "cannot take" in done.stderr


def test_the_command_that_calibrate_prints_survives_both_shells(jlim, tmp_path):
    site = write_site(replace(SCENARIOS["clean"], rate_hz=0.033, duration_s=1800), tmp_path)
    output = tmp_path / "it's $(x) `y` é;.json"
    command = json.loads(jlim("calibrate", site, "-o", output, "--json").out)["send_command"]
    program(tmp_path, "ssh", 'shift; exec sh -c "$*"')
    program(tmp_path, "jlim-site", 'printf "%s\\n" "$@"; cat')
    done = subprocess.run(["/bin/sh", "-c", command], env={"PATH": f"{tmp_path}:/bin"}, capture_output=True, text=True)
    assert done.stdout == f"{output.name}\n{output.read_text()}"
    said = jlim("calibrate", site, "-o", tmp_path.parent / f"{tmp_path.name}.json").out
    assert "ssh" not in said and "beside the site file" in said
