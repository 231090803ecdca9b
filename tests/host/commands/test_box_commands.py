"""jlim status, ctl and keygen, against the real jlimd."""

import json
import re
import stat
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from jlim.errors import InputError
from jlim.io.keys import client_keys
from jlim.service.sockets import client
from jlim_host.dashboard.status_text import status_text
from support.live_box import PROGRAMS, Box
from support.sites import site_text
from support.zeromq import box_keys, free_address, user_keys, wait_for

PROTOCOL = Path(__file__).parents[3] / "docs" / "protocol.md"


def refusal(outcome):
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    return outcome.err


def test_an_operator_on_the_box(jlim, tmp_path):
    with Box(tmp_path) as box:
        site, address = box.site_file, box.site.zmq.publish
        box.start()
        status, out, _ = jlim("status", site)
        assert (status, out.splitlines()[0].partition(":")[0]) == (1, "LIVE (simulated)")
        satellite = min(box.on_air()["corrections"])

        def status_after_an_epoch():
            box.feed()
            return jlim("status", address)

        # With no more data, the station soon withdraws its corrections; a slow machine may need another try.
        on_air = next(each for each in (status_after_an_epoch() for _ in range(20)) if each.status == 0)
        assert re.search(r": BROADCASTING\nmethod +max_all, \d+ satellites, VPL \d", on_air.out)
        assert re.search(r"\naircraft +at 1 km out: VPL \d\.\d m, VAL 10\.0 m, .* rules\n", on_air.out)

        assert jlim("ctl", site, "method", "Max-RB").out == "Standing orders: method max_rb\n"
        assert jlim("ctl", address, "exclude", satellite.lower()).status == 0
        reply = json.loads(jlim("ctl", site, "--json", "exclude", "west").out)
        assert reply["orders"] == {
            "method": "max_rb",
            "satellites": [satellite],
            "receivers": ["west"],
            "stopped": None,
        }
        record = box.feed()
        assert record["method"] == "max_rb"
        assert {each["reason"] for each in record["excluded"] if each["satellite"] == satellite} == {"operator"}
        assert "north, east, west" in refusal(jlim("ctl", "--receiver", site, "exclude", "G01"))
        for words, said in (
            ([], "give an order"),
            (["resume", "now"], "write it as"),
            (["method", "x"], "max_all, site"),
        ):
            assert said in refusal(jlim("ctl", address, *words))

        jlim("ctl", site, "stop", "mowing", "grass")
        stopped = status_after_an_epoch()
        assert stopped.status == 1
        assert "NOT BROADCASTING: stopped by the operator: mowing grass" in stopped.out
        for words in ["resume"], ["method", "site"], ["restore", "west"], ["restore", satellite]:
            out = jlim("ctl", site, *words).out
        assert out == "Standing orders: none\n"

        status = json.loads(jlim("status", site, "--json").out)
        documented = set(re.findall(r"`(\w+)`", PROTOCOL.read_text()))
        assert {*status, *status["receivers"]["north"], *status["orders"]} <= documented
        status["notices"] = ["\x1b[2Jclear"]
        assert "\x1b" not in status_text(status)


def test_corrections_that_reach_no_modem_are_a_failure(jlim, tmp_path):
    with Box(tmp_path, modem=True) as box:
        box.start().on_air()

        def status_with_corrections(modem_state):
            box.wait(lambda: box.feed() and box.status()["modem"]["state"] in modem_state)
            outcomes = (box.feed() and jlim("status", box.site_file) for _ in range(20))
            return next(each for each in outcomes if "NOT BROADCASTING" not in each.out)

        box.modem.read()
        assert status_with_corrections(["ok", "dropping"]).status == 0
        box.modem.unplug()
        box.reads_modem = False
        box.wait(lambda: "modem" in (box.raised("modem") or "") and box.status()["modem"]["state"] == "absent")
        box.jlim_modem.kill()
        box.wait(lambda: "is it running" in box.raised("modem"))  # the alarm follows the cause
        box.catch_up()
        box.on_air()
        dead = status_with_corrections(["absent"])
        assert (dead.status, "NOT ON THE AIR" in dead.out, box.status()["on_air"]) == (1, True, False)


def test_corrections_without_their_type_4_are_not_on_the_air(jlim, tmp_path):
    with Box(tmp_path) as box:
        box.start().on_air()

        def status_when_missing(types):
            box.on_air()
            box.ask("modem", health={"state": "ok", "detail": "", "sending": True, "missing": types})
            return box.status()

        whole, lacking = (box.wait(lambda t=t: (s := status_when_missing(t))["broadcasting"] and s) for t in ([], [4]))
        with pytest.raises(InputError, match="must be a list"):
            status_when_missing(4)
    assert (whole["on_air"], lacking["on_air"]) == (True, False)
    assert "NOT ON THE AIR: corrections are computed, but the modem has not lately sent Type 4" in status_text(lacking)


def test_keys_decide_who_may_watch_and_who_may_control(jlim, tmp_path):
    keys, address, site = box_keys(tmp_path), free_address(), tmp_path / "site.toml"
    site.write_text(site_text({"STR1": "one", "STR2": "two"}, extra=f'[zmq]\npublish = "{address}"\nkeys = "box"'))
    with ExitStack() as stack:
        jlimd = stack.enter_context(subprocess.Popen([PROGRAMS / "jlimd", site], stderr=subprocess.PIPE))
        stack.callback(jlimd.kill)
        stranger, watcher, chief = (user_keys(keys, *each) for each in (["x"], ["wim", "watch"], ["cai", "control"]))
        wait_for(lambda: jlim("status", site).status == 1)
        assert jlim("status", address, "--keys", watcher).status == 1
        assert "--keys" in refusal(jlim("status", address))
        assert "refused your key" in refusal(jlim("status", address, "--keys", stranger))
        for folder, words in (stranger, "refused your key"), (watcher, "may only watch"):
            assert words in refusal(jlim("ctl", address, "stop", "--keys", folder))
        assert json.loads(jlim("status", site, "--json").out)["orders"]["stopped"] is None
        assert jlim("ctl", address, "--keys", chief, "stop").status == 0
        jlimd.terminate()
        assert b"order from cai" in jlimd.stderr.read()


def test_an_address_after_stop_is_not_taken_for_the_reason(jlim, monkeypatch):
    sent, orders = [], {"method": None, "satellites": [], "receivers": [], "stopped": None}
    monkeypatch.setattr(client, "request", lambda _, message: sent.append(message) or {"orders": orders})
    assert "before the order" in refusal(jlim("ctl", "stop", "mowing", "site.toml"))
    assert jlim("ctl", free_address(), "stop", "--", "--new", "site.toml").status == 0
    assert sent == [{"command": "stop", "reason": "--new site.toml"}]


def test_no_box_there(jlim, tmp_path):
    assert "nothing answers" in refusal(jlim("status", free_address()))
    assert "cannot read the site file" in refusal(jlim("status", tmp_path / "site.toml"))
    assert "not an address" in refusal(jlim("ctl", "udp://127.0.0.1:1", "resume"))
    assert "only a port" in refusal(jlim("status", free_address().rpartition(":")[2]))
    assert "not a folder" in refusal(jlim("status", free_address(), "--keys", tmp_path / "kyes"))


@pytest.mark.parametrize("name", ["box", "alice"])
def test_keygen_keeps_the_secret_and_replaces_nothing(jlim, tmp_path, name):
    made = json.loads(jlim("keygen", name, "--keys", tmp_path / "new", "--json").out)
    public, secret = Path(made["public"]), Path(made["secret"])
    before = secret.read_text()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert (public.parent / "control").is_dir() == (name == "box")
    (public.parent / "box.key").write_text(public.read_text())
    pair, box_public = client_keys(public.parent)
    assert pair.public == box_public
    assert pair.secret.decode() not in public.read_text()
    public.unlink()
    assert "never replaced" in refusal(jlim("keygen", name, "--keys", public.parent))
    assert secret.read_text() == before
    assert "cannot name a key" in refusal(jlim("keygen", "../up", "--keys", public.parent))
