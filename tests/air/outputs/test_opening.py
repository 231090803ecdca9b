"""What [output] may say, and ports and peers that come and go."""

import itertools
import socket
import sys
import threading
from contextlib import ExitStack

import pytest
from pymavlink.dialects.v20 import common

from jlim.errors import InputError
from jlim_air.outputs import check_outputs, is_device, open_outputs
from jlim_air.settings import Output
from support.listeners import PATIENCE_S, Pty, claims, frames, free_port, opened, until, waiting
from support.reports import good, silent


def checked(**keys):
    return check_outputs(Output(**{"geoid_separation_m": 30.0, **keys}))


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"nmea": "127.0.0.1:10110"}, "such as tcp://127.0.0.1:10110"),
        ({"nmea": "udpout:127.0.0.1:10110"}, "cannot be used"),
        ({"nmea": "tcp://127.0.0.1:70000"}, "from 1 to 65535"),
        ({"nmea": "tcp://127.0.0.1"}, "cannot be used"),
        ({"nmea": "tcp://127.0.0.300:1"}, "cannot be used"),
        ({"nmea": "a\0b"}, "cannot be used"),
        ({"nmea": __file__}, "is a file or a folder"),
        ({"nmea": "/absent/tty", "nmea_baud": 1200}, "too slow to withdraw a fix in time. Use 38400"),
        ({"mavlink": "/absent/tty,57600"}, "the rate as mavlink_baud"),
        ({"mavlink": "/absent/tty", "mavlink_baud": 4800}, "cannot carry 5 Hz. Use 19200"),
        ({"mavlink": "udpout:*:14550"}, "names no peer"),
        ({"nmea": "/absent/tty", "mavlink": "/absent/../absent/tty"}, "a port of its own"),
        ({"nmea": "tcp://*:5760", "mavlink": "tcp:localhost:5760"}, "a port of its own"),
        ({"nmea": "tcp://:10110", "geoid_separation_m": None}, "needs geoid_separation_m"),
        ({"mavlink": "udpout::14550", "geoid_separation_m": None}, "needs geoid_separation_m"),
    ],
)
def test_what_cannot_work_is_refused_with_its_remedy(keys, words):
    with pytest.raises(InputError, match=rf"^\[output\] .*{words}"):
        checked(**keys)


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"nmea": "/absent/tty"}, "is not there now"),
        ({"nmea": "/absent/tty", "nmea_baud": 9600}, "5 epochs a second, with GGA and RMC alone"),
        ({"mavlink": "/absent/tty", "mavlink_baud": 9600}, "7 epochs a second"),
        ({"nmea": "tcp://*:10110"}, "anyone who can reach"),
        ({"mavlink": "udpout::14550", "autopilot": "px4"}, "not by its height"),
        ({"mavlink": "udpout::14550", "autopilot": "px4", "geoid_separation_m": None}, "no height above the sea"),
    ],
)
def test_what_may_not_be_meant_gets_a_note(keys, words):
    assert any(words in note for note in checked(**keys))


def test_the_usual_settings_get_no_note():
    assert checked(nmea="tcp://127.0.0.1:10110", mavlink="udpout:127.0.0.1:14550") == []
    assert checked(nmea="tcp://[::1]:5760", mavlink="udpin:localhost:5760") == []
    assert open_outputs(Output()) == []


def test_a_device_is_told_from_an_address():
    assert all(map(is_device, ["/dev/ttyACM0", "port", "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0"]))
    assert not any(map(is_device, ["", " ", "tcp://:1", "udpout:host:14550", "127.0.0.1:14550"]))


def test_a_missing_or_old_pymavlink_is_named(monkeypatch):
    monkeypatch.delattr(common, "MAVLink_global_position_sensor_message")
    assert checked(mavlink="udpout::14550", autopilot="ardupilot") == []
    with pytest.raises(InputError, match="too old"):
        checked(mavlink="udpout::14550")
    monkeypatch.setitem(sys.modules, "pymavlink.dialects.v20", None)
    with pytest.raises(InputError, match=r"jlim\[air\]"):
        checked(mavlink="udpout::14550")


def test_a_port_in_use_is_refused_and_the_other_output_is_closed():
    nmea_port = free_port()
    with socket.create_server(("127.0.0.1", 0)) as other:
        keys = {"nmea": f"tcp://:{nmea_port}", "mavlink": f"tcpin::{other.getsockname()[1]}"}
        with pytest.raises(InputError, match=r"\[output\] mavlink: cannot serve.*running already"):
            open_outputs(Output(geoid_separation_m=0.0, **keys))
    socket.create_server(("127.0.0.1", nmea_port)).close()


def test_a_device_is_found_when_it_is_plugged_in_and_again_after_a_replug(tmp_path):
    path = tmp_path / "autopilot"
    with opened(mavlink=str(path)) as sink:
        sink.send(good(), 0.0)
        assert "is not there" in sink.problem
        for at_s in 1.0, 2.0:
            with Pty() as port:
                path.symlink_to(port.path)
                sink.send(good(at_s), at_s)
                data = port.read()
                assert (claims("mavlink", data), sink.problem) == ([True, True], "")
                assert [each.text for each in frames(data, "STATUSTEXT")] == ["jlim: guidance available"]
            path.unlink()
            sink.send(good(at_s + 0.2), at_s + 0.2)
            assert "unplugged" in sink.problem


def test_a_tcp_autopilot_is_dialled_again_after_it_restarts():
    port, ticks = free_port(), itertools.count()
    with opened(mavlink=f"tcp:127.0.0.1:{port}") as sink:

        def problem():
            sink.send(silent(), next(ticks) / 50)
            return sink.problem

        for _ in range(2):
            until(lambda: "cannot reach" in problem())
            with socket.create_server(("127.0.0.1", port)) as server:
                until(lambda: not problem())
                with server.accept()[0] as peer:
                    until(lambda peer=peer: problem() or frames(waiting(peer.fileno()), "GPS_INPUT"))


def test_a_udp_port_where_nobody_listens_is_named():
    with opened(mavlink=f"udpout:127.0.0.1:{free_port(socket.SOCK_DGRAM)}") as sink:
        assert "cannot reach" in until(lambda: sink.send(good(), 0.0) or sink.problem)


def test_a_name_that_takes_for_ever_to_look_up_blocks_nothing(monkeypatch):
    asked, answer, askers = threading.Event(), threading.Event(), []

    def look_up(*_, **__):
        askers.append(threading.current_thread())
        asked.set()
        answer.wait(PATIENCE_S)
        raise socket.gaierror(-2, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    with opened(mavlink="udpout:autopilot.invalid:14550") as sink:
        sink.send(good(), 0.0)
        assert asked.wait(PATIENCE_S)
        assert threading.current_thread() not in askers
        answer.set()
        assert "not known" in until(lambda: sink.tend(0.1) or sink.problem)


def test_the_ninth_client_is_turned_away_and_the_others_are_served():
    port = free_port()
    with opened(nmea=f"tcp://:{port}") as sink, ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(9)]
        assert "8 at most" in until(lambda: sink.tend(0.0) or sink.problem)
        sink.send(good(), 0.0)
        for client in clients[:8]:
            until(lambda client=client: True in claims("nmea", waiting(client.fileno())))
