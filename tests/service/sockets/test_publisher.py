import json
import re
import time
from contextlib import closing
from pathlib import Path

import pytest
import zmq

from jlim.errors import InputError
from jlim.formats.vdb.messages import decode_block
from jlim.io.addresses import DEFAULT_ADDRESS, parse_address
from jlim.service.sockets.client import request, subscriber
from jlim.service.sockets.control import ControlServer
from jlim.service.sockets.publisher import QUEUE_MESSAGES, Publisher
from jlim.service.sockets.site_addresses import check_sockets, control_address, on_this_box
from jlim.settings import Zmq
from support.rig import Rig
from support.zeromq import PATIENCE_S, Frame, box_keys, free_address, user_keys, wait_for

PROTOCOL = Path(__file__).parents[3] / "docs" / "protocol.md"


def join(publisher, socket):
    wait_for(lambda: publisher.status({}) or socket.poll(20), "the subscription")
    publisher.status(mark := {"joined": id(socket)})
    socket.rcvtimeo = PATIENCE_S * 1000
    while json.loads(socket.recv_multipart()[1]) != mark:
        pass


@pytest.fixture(scope="module")
def outcomes():
    return list(Rig(duration_s=105).run())


def test_blocks_come_first_with_time_sequence_and_expiry(outcomes):
    address, first, second = free_address(), *outcomes[:2]
    with closing(Publisher(address)) as publisher, subscriber(Zmq(publish=address)) as socket:
        join(publisher, socket)
        publisher.publish(first, 123.5)
        before_s = time.monotonic()
        publisher.publish(second)
        after_s = time.monotonic()
        messages = [socket.recv_multipart() for _ in range(len(first.blocks) + len(second.blocks) + 3)]
    count = len(first.blocks)
    assert [each[0] for each in messages[: count + 2]] == [b"vdb"] * count + [b"epoch", b"alarm"]
    assert json.loads(messages[count][1]) == first.record()
    assert json.loads(messages[count + 1][1])["reason"] == "not_broadcasting"
    blocks = [each for each in messages if each[0] == b"vdb"]
    abouts = [json.loads(each[2]) for each in blocks]
    assert [each[1] for each in blocks] == first.blocks + second.blocks
    assert abouts[0] == {
        "week": first.time.week,
        "tow_s": first.time.tow_s,
        "sequence": 0,
        "expires_monotonic_s": 123.5,
    }
    assert [each["sequence"] for each in abouts] == list(range(len(blocks)))
    for block, about in list(zip(first.blocks + second.blocks, abouts, strict=True))[count:]:
        life_s = 0.5 if decode_block(block)["message_type"] in (1, 11) else 5.0
        assert before_s + life_s <= about["expires_monotonic_s"] <= after_s + life_s
    lasting = [
        block for block, about in zip(first.blocks, abouts, strict=False) if about["expires_monotonic_s"] != 123.5
    ]
    assert 2 in {decode_block(block)["message_type"] for block in lasting} <= {2, 4}


def test_every_field_of_the_record_and_the_alarm_is_documented(outcomes):
    record = outcomes[-1].record()
    parts = [record, record["selected"], record["methods"]["max_all"], *outcomes[0].events()]
    parts += [*record["corrections"].values(), *record["sky"].values()]
    assert {key for part in parts for key in part} <= set(re.findall(r"`(\w+)`", PROTOCOL.read_text()))


def test_a_stalled_subscriber_loses_messages_and_holds_up_nobody():
    address, total = free_address(), 3 * QUEUE_MESSAGES
    with (
        closing(Publisher(address)) as publisher,
        zmq.Context() as context,
        context.socket(zmq.SUB) as stalled,
        subscriber(Zmq(publish=address), ["vdb", "status"]) as prompt,
    ):
        stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 2, 65_536, 0
        stalled.subscribe(b"epoch")
        stalled.subscribe(b"status")
        stalled.connect(address)
        join(publisher, stalled)
        join(publisher, prompt)
        for number in range(total):
            publisher.publish(Frame(number, [b"block"], padding=10_000))
            assert json.loads(prompt.recv_multipart()[2])["sequence"] == number
        kept = []

        def caught_up():
            publisher.status({"end": True})
            while stalled.poll(10):
                topic, body = stalled.recv_multipart()
                kept.extend([body] * (topic == b"epoch"))
                if b"end" in body:
                    return True

        wait_for(caught_up)
    assert 0 < len(kept) < 2 * QUEUE_MESSAGES  # the queue, and what the kernel's buffers hold


def test_only_known_keys_can_watch(tmp_path, caplog):
    box, address = box_keys(tmp_path), free_address()
    with (
        closing(Publisher(address, box)) as publisher,
        subscriber(Zmq(publish=address, keys=user_keys(box, "stranger"))) as stranger,
        subscriber(Zmq(publish=address)) as keyless,
    ):
        wait_for(lambda: "refused the unknown key" in caplog.text)
        for keys in box, user_keys(box, "watcher", "watch"), user_keys(box, "chief", "control"):
            with subscriber(Zmq(publish=address, keys=keys)) as socket:
                join(publisher, socket)
        assert not stranger.poll(100)
        assert not keyless.poll(0)


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "[::]", "eth0", "localhost", "192.0.2.1", "127.0.0.1.example", "127.1"]
)
def test_any_address_but_loopback_needs_keys(host, monkeypatch):
    monkeypatch.setattr(zmq, "Context", None)  # so that even a broken guard could open no socket
    address = f"tcp://{host}:5555"
    for attempt in (
        lambda: Publisher(address),
        lambda: ControlServer(Zmq(control=address)),
        lambda: check_sockets(Zmq(publish=address)),
    ):
        with pytest.raises(InputError, match="needs CURVE keys"):
            attempt()


def test_a_client_will_not_leave_the_machine_without_keys(monkeypatch):
    monkeypatch.setattr(zmq, "Context", None)
    for attempt in subscriber, lambda settings: request(settings, {}):
        with pytest.raises(InputError, match="--keys"):
            attempt(Zmq(publish="192.0.2.1"))


@pytest.mark.parametrize("text", ["", "udp://127.0.0.1:1", "tcp://127.0.0.1:0", "a:65536", "tcp://127.0.0.1:1;a:2"])
def test_malformed_addresses(text):
    with pytest.raises(InputError, match="not an address"):
        parse_address(text)


def test_where_the_sockets_are():
    assert Zmq().publish == DEFAULT_ADDRESS
    assert str(control_address(Zmq())) == "tcp://127.0.0.1:5556"
    assert str(control_address(Zmq(publish="jlim.local"))) == "tcp://jlim.local:5556"
    assert str(control_address(Zmq(control="[::1]:7"))) == "tcp://[::1]:7"
    for host in "*", "eth0", "192.0.2.1":
        assert on_this_box(Zmq(publish=f"tcp://{host}:7")) == Zmq(
            publish="tcp://127.0.0.1:7", control="tcp://127.0.0.1:8"
        )
    assert list(map(str, parse_address("eth0:7").bindings())) == ["tcp://eth0:7", "tcp://127.0.0.1:7"]
    assert list(map(str, parse_address("*:7").bindings())) == ["tcp://*:7"]
    with pytest.raises(InputError, match="same port"):
        check_sockets(Zmq(control=Zmq().publish))


def test_a_port_in_use_and_a_box_without_its_key(tmp_path):
    address = free_address()
    with pytest.raises(InputError, match="jlim keygen box"):
        Publisher(address, tmp_path)
    with closing(Publisher(address)), pytest.raises(InputError, match="running already"):
        Publisher(address, box_keys(tmp_path))
