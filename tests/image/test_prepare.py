"""What the box makes of its card at boot."""

import shutil
import subprocess
from pathlib import Path

import pytest

from jlim.formats.almanac_text import yuma_text
from jlim.io import keys
from jlim.service.files.orbit_files import load_almanac
from jlim.service.files.site_file import load_site
from jlim.service.pi.prepare import PROBLEM, Places, prepare
from jlim_host.sim import SCENARIOS, Simulation

TEMPLATE = Path(__file__).parents[2] / "edge/image/card/site.toml"
EDITED = TEMPLATE.read_text().replace('"JLIM"', '"MINE"')
APPLE_DOUBLE = b"\0\5\26\7\0\2\0\0Mac OS X        \xff\xfe"

BACKWARDS = '[[approach]]\nairport = "TEST"\nrunway = "27"\nthreshold_llh = [50, 8, 99]\nend_lat_lon_deg = [50, 8.02]\n'


@pytest.fixture
def box(tmp_path):
    places = Places(tmp_path / "card", tmp_path / "data", tmp_path / "run", TEMPLATE)
    (places.card / "keys/ssh").mkdir(parents=True)
    (places.data / "jlim-data").mkdir(parents=True)
    shutil.copy(TEMPLATE, places.card)
    return places


@pytest.fixture
def laptop_key(tmp_path):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / "id"], check=True)
    return tmp_path / "id.pub"


def boot(box, **options):
    """Returns the site that the services would get, and what the user would read on the card."""
    shutil.rmtree(box.run, ignore_errors=True)
    box.run.mkdir()
    prepare(box, **{"ssh": True} | options)
    site, problem = box.run / "site.toml", box.card / PROBLEM
    return load_site(site) if site.exists() else None, problem.read_text() if problem.exists() else ""


def test_an_unedited_card_records_and_has_no_ssh(box):
    site, problem = boot(box)
    assert not problem
    assert not any(receiver.surveyed for receiver in site.receivers)
    assert site.service.folder.resolve() == box.data / "jlim-data"
    assert not (box.run / "authorized_keys").exists() and not (box.data / "ssh").exists()


def test_a_laptop_gets_in_with_the_keys_on_the_card(box, tmp_path):
    site, _ = boot(box)
    public, _ = keys.make_pair(tmp_path / "laptop", "alice")
    shutil.copy(box.card / "keys/box.key", public.parent)
    pair, box_public = keys.client_keys(public.parent)
    assert box_public == keys.box_pair(site.zmq.keys).public
    assert keys.holder(site.zmq.keys, box_public, pair.public) is None
    shutil.copy(public, box.card / "keys/control")
    assert keys.holder(site.zmq.keys, box_public, pair.public) == ("alice", True)
    assert not list(box.card.rglob("*.secret"))


def test_a_second_boot_writes_nothing(box, laptop_key):
    def state():
        return {path: path.lstat().st_mtime_ns for top in (box.card, box.data) for path in top.rglob("*")}

    shutil.copy(laptop_key, box.card / "keys/ssh")
    (box.card / "site.toml").write_text("[site")
    boot(box)
    before = state()
    boot(box)
    assert state() == before


def test_keys_that_a_power_cut_left_half_made_are_made_again(box):
    (box.data / ".keys.partial").mkdir()
    (box.data / ".keys.partial/box.secret").touch()
    assert keys.box_pair(boot(box)[0].zmq.keys)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (EDITED.replace("baud", "buad"), "'buad'"),
        (EDITED.replace('"MINE"', "“MINE”"), "straight quotes"),
        (EDITED.replace('keys = "keys"', ""), "needs CURVE keys"),
        (EDITED.replace('folder = "jlim-data"', 'folder = "/home/me"'), 'Set folder = "jlim-data"'),
        ("", "site.toml"),
        (EDITED + BACKWARDS, "Are the ends swapped?"),
    ],
)
def test_a_bad_site_file_is_explained_until_it_is_fixed(box, text, words):
    (box.card / "site.toml").write_text(text)
    site, problem = boot(box)
    assert site is None
    assert problem.startswith("The station has not started. site.toml") and words in problem
    assert (box.card / "keys/box.key").exists()
    (box.card / "site.toml").write_text(EDITED)
    site, problem = boot(box)
    assert (site.id, problem) == ("MINE", "")


@pytest.mark.parametrize("name", ["site.toml.txt", "SITE.TOML.TXT", "site.txt"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_notepads_file_replaces_the_unedited_one(box, name, encoding):
    (box.card / name).write_text(EDITED, encoding=encoding, newline="\r\n")
    (box.card / "._site.toml").write_bytes(APPLE_DOUBLE)
    assert boot(box)[0].id == "MINE"
    assert not (box.card / name).exists()
    assert boot(box)[0].id == "MINE"


def test_two_edited_site_files_are_both_kept_and_neither_used(box):
    for name in "site.toml", "site.toml.txt":
        (box.card / name).write_text(EDITED)
    site, problem = boot(box)
    assert site is None and "site.toml and site.toml.txt" in problem
    assert (box.card / "site.toml.txt").exists()


def test_rich_text_is_named(box):
    (box.card / "site.toml.rtf").write_text(r"{\rtf1")
    assert "plain text" in boot(box)[1]


def test_a_card_without_a_site_file_gets_the_template(box):
    (box.card / "site.toml").unlink()
    assert boot(box)[0]
    assert (box.card / "site.toml").read_text() == TEMPLATE.read_text()


def test_a_calibration_is_looked_for_on_the_card(box):
    (box.card / "site.toml").write_text(EDITED.replace("[site]", '[site]\ncalibration = "mine.json"'))
    assert "cannot read" in boot(box)[1]
    (box.card / "mine.json").write_text("{")
    problem = boot(box)[1]
    assert "mine.json" in problem and "cannot read" not in problem


def test_without_the_data_partition_nothing_starts_and_the_key_stays(box):
    (box.card / "keys/box.key").write_text("the old key")
    site, problem = boot(box, has_data=False)
    assert site is None and "data partition" in problem
    assert (box.card / "keys/box.key").read_text() == "the old key"


@pytest.mark.parametrize("form", ["plain", "powershell", "putty"])
def test_an_ssh_key_turns_ssh_on(box, laptop_key, form):
    text = laptop_key.read_text()
    if form == "putty":
        text = subprocess.check_output(["ssh-keygen", "-e", "-f", laptop_key], text=True)
    (box.card / "keys/ssh/me.pub").write_text(text, "utf-16" if form == "powershell" else "utf-8", newline="\r\n")
    (box.card / "keys/ssh/._me.pub").write_bytes(APPLE_DOUBLE)
    assert boot(box)[1] == ""
    assert (box.run / "authorized_keys").read_text().split()[:2] == laptop_key.read_text().split()[:2]
    assert (box.card / "keys/box-ssh.pub").read_text() == (box.data / "ssh/host.pub").read_text()


def test_a_wrong_ssh_key_is_explained_and_the_station_still_starts(box, laptop_key):
    shutil.copy(laptop_key.with_suffix(""), box.card / "keys/ssh")
    (box.card / "keys/ssh/cut.pub").write_text(laptop_key.read_text()[:50])
    site, problem = boot(box)
    assert site and not (box.run / "authorized_keys").exists()
    assert "keys/ssh/id is a private key" in problem and "keys/ssh/cut.pub is not an SSH public key" in problem


def test_the_plain_install_leaves_ssh_alone(box, laptop_key):
    shutil.copy(laptop_key, box.card / "keys/ssh")
    boot(box, ssh=False)
    assert not (box.run / "authorized_keys").exists()


def test_the_almanac_on_the_card_is_found_in_any_case_and_only_a_bad_one_stops_the_box(box):
    (box.card / "site.toml").write_text(EDITED.replace("# almanac", "almanac").replace("# navigation", "navigation"))
    site, problem = boot(box)
    assert site is None and "has not started. [site]: almanac: current.alm: no such file" in problem.replace(
        "site.toml: ", ""
    )
    (box.card / "CURRENT.ALM").write_text(yuma_text(Simulation(SCENARIOS["clean"]).almanacs()))
    site, problem = boot(box)
    assert len(load_almanac(site)) == 24
    assert "starts all the same. brdc*: no such file" in problem
