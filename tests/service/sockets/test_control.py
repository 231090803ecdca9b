import json
import shutil
import socket
from contextlib import closing, suppress
from dataclasses import replace

import pytest
import zmq

from jlim.errors import InputError
from jlim.io.keys import make_pair
from jlim.service.sockets.client import reporter, request
from jlim.service.sockets.control import REQUESTS_PER_TURN, ControlServer
from jlim.service.sockets.site_addresses import control_address
from jlim.settings import Zmq
from support.zeromq import PATIENCE_S, box_keys, free_address, serving, user_keys, wait_for


def echo(message, may_control, who):
    if message["command"] == "refuse":
        raise InputError("no.")
    return {"may_control": may_control, "who": who, "length": len(message["command"]) // len(message.get("by", "."))}


def ask(settings, keys=None, command="status", **fields):
    return request(replace(settings, keys=keys), {"command": command, **fields}, PATIENCE_S)


@pytest.fixture
def plain():
    settings = Zmq(publish=free_address())
    with serving(settings, echo):
        yield settings


@pytest.fixture
def keyed(tmp_path):
    settings = Zmq(publish=free_address(), keys=box_keys(tmp_path))
    with serving(settings, echo):
        yield settings


def exchange(dealer, body):
    assert dealer.poll(PATIENCE_S * 1000, zmq.POLLOUT)
    dealer.send_multipart([b"", body])
    assert dealer.poll(PATIENCE_S * 1000)
    return json.loads(dealer.recv_multipart()[-1])


def test_malformed_requests_get_an_error_and_the_server_goes_on(plain):
    bodies = [b"", b"stop", b"\xff\xfe\x00", b"[]", b"{}", b'{"command": []}', b"[" * 10_000, b"9" * 5000]
    bodies += [b'{"command": "status", "x": NaN}', b'{"command": "status", "x": 1e999}']
    with reporter(plain) as dealer:
        for body in bodies:
            assert "malformed request" in exchange(dealer, body)["error"]
    assert ask(plain) == {"may_control": True, "who": "loopback", "length": 6}


def test_a_refusal_or_a_bug_in_the_handler_is_an_error_reply(plain):
    with pytest.raises(InputError, match=r"^no\.$"):
        ask(plain, command="refuse")
    with pytest.raises(InputError, match="See its log"):
        ask(plain, by="")
    assert ask(plain)["length"] == 6


def test_an_oversized_request_never_reaches_the_handler():
    settings, seen = Zmq(publish=free_address()), []
    with serving(settings, lambda message, *_: seen.append(message) or {}), reporter(settings) as dealer:
        with dealer.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            dealer.send_multipart([b"", json.dumps({"command": "x" * 20_000}).encode()])
            assert monitor.poll(PATIENCE_S * 1000)
            dealer.disable_monitor()
        ask(settings)
    assert seen == [{"command": "status"}]


def test_the_unversioned_protocol_is_shut_out(plain):
    body = b'{"command": "status"}'
    with socket.create_connection(control_address(plain), PATIENCE_S) as peer:
        peer.sendall(b"\x01\x00" + bytes([len(body) + 1, 0]) + body)
        answer = b""
        with suppress(ConnectionResetError):
            while data := peer.recv(4096):
                answer += data
                assert b"loopback" not in answer


def test_a_flood_is_served_a_few_at_a_time():
    settings, seen = Zmq(publish=free_address()), []
    with closing(ControlServer(settings)) as server, reporter(settings) as dealer:
        for _ in range(30):
            dealer.send_multipart([b"", b'{"command": "status"}'])
        while len(seen) < 30:
            before = len(seen)
            assert server.socket.poll(PATIENCE_S * 1000)
            server.serve(lambda message, *_: seen.append(message) or {})
            assert len(seen) - before <= REQUESTS_PER_TURN
        server.serve(None)  # returns with nothing waiting


def test_the_folder_decides_the_right_without_a_restart(keyed):
    box, alice = keyed.keys, user_keys(keyed.keys, "alice")
    assert ask(keyed, box) == {"may_control": True, "who": "box", "length": 6}
    with pytest.raises(InputError, match="refused your key"):
        ask(keyed, alice)
    shutil.copy(alice / "alice.key", box / "watch")
    assert ask(keyed, alice) == {"may_control": False, "who": "alice", "length": 6}
    shutil.copy(alice / "alice.key", box / "control")
    with reporter(replace(keyed, keys=alice)) as dealer:
        assert exchange(dealer, b'{"command": "stop"}')["may_control"]
        (box / "control" / "alice.key").unlink()
        assert not exchange(dealer, b'{"command": "stop"}')["may_control"]
        (box / "watch" / "alice.key").unlink()
        assert "no longer has your key" in exchange(dealer, b'{"command": "stop"}')["error"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("bob.key", "utf-8-sig"), ("bob.key.txt", "utf-16"), ("bob.KEY", "ascii")]
)
def test_keys_that_passed_through_windows(keyed, name, encoding, caplog):
    bob, control = user_keys(keyed.keys, "bob"), keyed.keys / "control"
    (control / name).write_bytes(f"\r\n {(bob / 'bob.key').read_text().strip()} \r\n".encode(encoding))
    (control / "._bob.key").write_bytes(b"\x00\x05\x16\x07\xff")
    (control / "a.key").write_text("not a key")
    (control / "b.key").write_text("jlim-public-key 2 " + "a" * 40)
    assert ask(keyed, bob)["who"] == "bob"
    assert "a.key: not a public key" in caplog.text
    assert "b.key: key version 2" in caplog.text
    assert "._bob" not in caplog.text


def test_each_way_to_miss_the_box_has_its_own_message(keyed, plain, tmp_path):
    lost = user_keys(keyed.keys, "lost", "control")
    shutil.copy(box_keys(tmp_path / "other") / "box.key", lost)
    with pytest.raises(InputError, match="not this box's"):
        ask(keyed, lost)
    with pytest.raises(InputError, match="give --keys"):
        ask(keyed)
    with pytest.raises(InputError, match="uses no keys"):
        ask(plain, lost)
    silent = Zmq(publish=free_address())
    with pytest.raises(InputError, match="nothing answers"):
        request(silent, {"command": "status"}, 0.1)

    def says(words):
        with pytest.raises(InputError) as refusal:
            request(silent, {"command": "stop"}, 0.1)
        return words in str(refusal.value)

    with socket.create_server(control_address(silent)):
        wait_for(lambda: says("frozen"))
    with closing(ControlServer(silent)):
        wait_for(lambda: says("may yet act"))


def test_a_laptops_key_folder_must_be_whole(tmp_path):
    settings = Zmq(publish=free_address())
    with pytest.raises(InputError, match="no secret key"):
        ask(settings, tmp_path)
    make_pair(tmp_path, "alice")
    with pytest.raises(InputError, match=r"box\.key is missing"):
        ask(settings, tmp_path)
    (tmp_path / "box.key").write_text("jlim-public-key 1 " + "#" * 40)
    with pytest.raises(InputError, match="damaged"):
        ask(settings, tmp_path)
    shutil.copy(tmp_path / "alice.secret", tmp_path / "box.key")
    with pytest.raises(InputError, match="not a public key"):
        ask(settings, tmp_path)
    make_pair(tmp_path, "bob")
    with pytest.raises(InputError, match="2 secret keys"):
        ask(settings, tmp_path)
