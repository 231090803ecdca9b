import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.controls import Controls
from jlim.errors import InputError
from jlim.gnss.systems import GPS, System
from jlim.service.orders import FILE_NAME, ORDERS, apply, from_json, load_orders, save_orders, to_json
from jlim.settings import Receiver, Site

SITE = Site(receivers=tuple(Receiver(name=name, position_ecef_m=None) for name in ("north", "Süd")))
STANDING = Controls(method="max_rb", satellites=frozenset({"G05"}), receivers=frozenset({"Süd"}))


def after(*requests, controls=Controls()):  # noqa: B008
    for request in requests:
        controls = apply(request, controls, SITE)
    return controls


def test_orders_and_their_undoing():
    method, satellite, receiver = {"method": "MAX-RB"}, {"satellite": "g5"}, {"receiver": "süd"}
    excludes = [{"command": "exclude"} | each for each in (satellite, receiver, satellite)]
    assert after({"command": "method"} | method, *excludes) == STANDING
    stopped = after({"command": "stop", "reason": "mowing"}, controls=STANDING)
    assert stopped.stopped == "stopped by the operator: mowing"
    assert after({"command": "resume"}, controls=stopped) == STANDING
    restores = [{"command": "restore"} | each for each in (satellite, receiver)]
    assert after({"command": "method", "method": None}, *restores, controls=STANDING) == Controls()


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ({"command": "halt"}, "unknown order"),
        ({"command": "method"}, "name the method"),
        ({"command": "method", "method": "max_avv"}, "Did you mean 'max_av'"),
        ({"command": "exclude"}, "name one"),
        ({"command": "exclude", "satellite": "G01", "receiver": "north"}, "name one"),
        ({"command": "exclude", "satelite": "G01"}, "Did you mean 'satellite'"),
        ({"command": "exclude", "satellite": "G33"}, "G01 to G32"),
        ({"command": "restore", "satellite": "G00"}, "G01 to G32"),
        ({"command": "exclude", "receiver": "east"}, "north, Süd"),
        ({"command": "stop", "reason": "a\nb"}, "control character"),
        ({"command": "stop", "reason": "a" * 201}, "Shorten"),
    ],
)
def test_malformed_orders(order, words):
    with pytest.raises(InputError, match=words):
        after(order)


VALUES = st.sampled_from(["G07", "north", "max_sv", None, 7, True, [], {}]) | st.text(max_size=5)
FIELDS = st.dictionaries(st.sampled_from(["method", "satellite", "receiver", "reason"]), VALUES, max_size=1)


@given(st.lists(st.tuples(st.sampled_from(ORDERS), FIELDS)))
def test_any_orders_are_refused_or_survive_json(requests):
    controls = Controls()
    for command, fields in requests:
        try:
            controls = after({"command": command} | fields, controls=controls)
        except InputError:
            continue
    assert from_json(json.loads(json.dumps(to_json(controls)))) == controls


def test_orders_outlast_a_restart(tmp_path):
    assert load_orders(tmp_path / "new", SITE) == Controls()
    save_orders(tmp_path / "new", STANDING)
    assert load_orders(tmp_path / "new", SITE) == STANDING
    assert [path.name for path in (tmp_path / "new").iterdir()] == [FILE_NAME]


def test_a_damaged_file_stops_the_broadcast_and_is_kept(tmp_path):
    save_orders(tmp_path, STANDING)
    path = tmp_path / FILE_NAME
    whole = path.read_bytes().strip()
    damaged = [whole[:length] for length in range(len(whole))] + [bytes(100), b"\xff" * 9, b"[]", b'{"version": 1}']
    damaged += [whole.replace(*change) for change in ((b"G05", b"G55"), (b"null", b"0"), (b": 1", b": 2"))]
    for data in damaged:
        path.write_bytes(data)
        assert "cannot be read" in load_orders(tmp_path, SITE).stopped
    assert "has version 2" in load_orders(tmp_path, SITE).stopped
    save_orders(tmp_path, Controls())
    assert (tmp_path / f"{FILE_NAME}.damaged").read_bytes() == damaged[-1]
    assert load_orders(tmp_path, SITE) == Controls()


def test_renaming_an_excluded_receiver_does_not_bring_it_back_unasked(tmp_path):
    save_orders(tmp_path, STANDING)
    controls = load_orders(tmp_path, Site(receivers=SITE.receivers[:1]))
    assert "'Süd' was excluded" in controls.stopped
    assert (controls.satellites, controls.receivers) == ({"G05"}, set())


def test_the_satellites_that_can_be_named_are_those_of_the_sites_plan(tmp_path):
    site = replace(SITE, systems=(System("test", "X", 5, GPS.signals), GPS))
    controls = apply({"command": "exclude", "satellite": "x5"}, STANDING, site)
    assert controls.satellites == {"G05", "X05"}
    save_orders(tmp_path, controls)
    assert load_orders(tmp_path, site) == controls
    with pytest.raises(InputError, match=r"no satellite 'X06'\. Use X01 to X05 or G01 to G32\.$"):
        apply({"command": "exclude", "satellite": "X06"}, controls, site)
    with pytest.raises(InputError, match=r"no satellite 'X05'\. Use G01 to G32\.$"):
        apply({"command": "exclude", "satellite": "X05"}, controls, SITE)
