"""Receivers that outlive the box's restarts, and what the modem must send before and after a power cut.

boot.py does this to the image. Run alone, this file does it to a plain jlimd and jlim-modem, with SIGKILL for the cut.
"""

import select
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jlim.formats.vdb.messages import decode_block
from jlim.formats.vdb.stream import BlockFinder
from jlim.gnss.ephemeris import Ephemeris
from jlim_host.bench.live.device import FakeDevice
from jlim_host.bench.live.feed import BenchFeed
from jlim_host.bench.live.wiring import free_port
from jlim_host.sim import SCENARIOS, open_sky_receivers
from jlim_host.sim.constellation import as_new_upload
from jlim_host.sim.faults import parse_fault

SCENARIO = replace(SCENARIOS["clean"], rate_hz=1.0, duration_s=2400, receivers=open_sky_receivers(4))
FEED = BenchFeed.simulated(SCENARIO)
PORTS = "rx1", "rx2", "rx3", "rx4"

# These are seconds of the data.
UPLOAD_S, FAULT_S = 5, 240
OFF_S = 40  # for how long the receivers go on without the box
FILL_S, EXCLUSION_S = 100, 600
SLACK_S = 15  # for the epochs that a slow emulator misses
FAULTY_PRN = 5
FAULT = parse_fault(f"clock_step:satellite=G{FAULTY_PRN:02d},at={FAULT_S},size=9")

_Z_COUNT_S = 1200
_FIRST_P = 1.2e-3  # A first ephemeris has a P above this, and a checked one far below.
_QUIET_S = 10
_MOST_QUIET_TURNS = 12


def check(claim, holds, seen=""):
    if not holds:
        raise SystemExit(f"FAILED: {claim}\n{seen}")
    print(f"ok: {claim}", flush=True)


def site_text(devices):
    """`devices` has the path of each of PORTS, and of the modem."""
    text = "[site]\nsimulated = true\n"
    for receiver, port in zip(FEED.site.receivers, PORTS, strict=True):
        text += f'[[receiver]]\nname = "{receiver.name}"\nsource = "{devices[port]}"\n'
        text += f"position_ecef_m = {list(receiver.position_ecef_m)}\n"
    return text + f'[test]\nbench = true\n[modem]\nport = "{devices["modem"]}"\n'


def _messages(name):
    """Ephemerides come at the start, then a new upload that they vouch for, and then never again."""
    first, uploaded = [], False
    for message in FEED.messages(name):
        if isinstance(message, Ephemeris):
            if not uploaded:
                first.append(message)
                yield message
            continue
        if not uploaded and message.time - SCENARIO.start >= UPLOAD_S:
            uploaded = True
            yield from map(as_new_upload, first)
        yield message


class Type1(NamedTuple):
    second: int
    prns: list[int]
    p: float  # of the first satellite
    block: bytes


class Receivers:
    """One stream of data for the box's whole life. `ports` are sockets by name, or act as such."""

    def __init__(self):
        self._beats = replace(FEED, messages=_messages).beats([FAULT])
        self.second = 0  # of the next epoch

    def skip(self, seconds):
        for _ in range(seconds):
            next(self._beats)
        self.second += seconds

    def feed(self, ports, real_time_from_s=SCENARIO.duration_s):
        """Feeds each epoch once the last is on the air, and yields every Type 1 that the modem gets."""
        finder, due, fed_s, quiet_turns = BlockFinder(), self.second + 2, 0.0, 0
        while due < SCENARIO.duration_s and quiet_turns < _MOST_QUIET_TURNS:
            if self.second < due and self.second >= real_time_from_s:
                time.sleep(max(0, fed_s + 0.9 - time.monotonic()))
            while self.second < due:
                data = next(self._beats).data
                for name, port in zip(FEED.site.names, PORTS, strict=True):
                    ports[port].sendall(data[name])
                self.second, fed_s = self.second + 1, time.monotonic()
            if not select.select([ports["modem"]], [], [], _QUIET_S)[0]:
                due, quiet_turns = due + 1, quiet_turns + 1
                continue
            for sent in self._heard(ports, finder):
                due, quiet_turns = max(due, sent.second + 2), 0
                yield sent
        check(
            "the modem gets what is awaited",
            False,
            f"nothing came for {_MOST_QUIET_TURNS * _QUIET_S} s, at second {self.second}",
        )

    def wait_a_second(self, ports):
        """By the box's own clock, which an emulator slows: it sends a Type 1 for each epoch that does not come."""
        finder, started_s = BlockFinder(), time.monotonic()
        while select.select([ports["modem"]], [], [], _QUIET_S)[0]:
            if any(sent.second >= self.second for sent in self._heard(ports, finder)):
                break
        time.sleep(max(0, started_s + 1 - time.monotonic()))

    def _heard(self, ports, finder):
        for block in finder.feed(ports["modem"].recv(4096)):
            if (message := decode_block(block))["message_type"] == 1:
                ahead_s = message["modified_z_count_s"] - SCENARIO.start.tow_s - self.second
                second = self.second + int((ahead_s + _Z_COUNT_S / 2) % _Z_COUNT_S - _Z_COUNT_S / 2)
                prns = [row["ranging_source_id"] for row in message["measurements"]]
                yield Type1(second, prns, message["ephemeris_decorrelation_m_per_m"], block)


def until_the_cut(receivers, ports):
    """Returns the Type 1 messages with corrections, a second after the first that lacks the faulty satellite."""
    sent = []
    for each in receivers.feed(ports, real_time_from_s=FAULT_S - 45):
        sent += [each] * bool(each.prns)
        if each.second >= FAULT_S + SLACK_S or (each.second >= FAULT_S and each.prns and FAULTY_PRN not in each.prns):
            break
    receivers.wait_a_second(ports)
    check("corrections come on the modem port", len(sent) >= 40, len(sent))
    before = [each for each in sent if each.second < FAULT_S][-1]
    check("a step of 9 m excludes its satellite", FAULTY_PRN in before.prns and FAULTY_PRN not in sent[-1].prns)
    p = _p_by_prn(sent)
    check("every P is below a first ephemeris's", p.keys() >= set(before.prns) and max(p.values()) < _FIRST_P, p)
    return sent


def after_the_cut(receivers, ports, before):
    """`before` is what `until_the_cut` returned."""
    sent = _on_the_air_again(receivers, ports, stop=lambda sent: FAULTY_PRN in sent[-1].prns or _is_overdue(sent[-1]))
    out_s = sent[-1].second - FAULT_S
    check(f"the excluded satellite stays out for its full time ({out_s} s)", out_s >= EXCLUSION_S)
    check("and then returns", FAULTY_PRN in sent[-1].prns)
    was, now = _p_by_prn(before), _p_by_prn(sent[:40])
    check("each satellite has the same P", now == {prn: was[prn] for prn in before[-1].prns}, f"{was}\n{now}")


def after_a_restart(receivers, ports):
    _on_the_air_again(receivers, ports, stop=lambda sent: len(sent) >= 5)


def _on_the_air_again(receivers, ports, stop):
    receivers.skip(OFF_S)
    resumed_s, sent = receivers.second, []
    for each in receivers.feed(ports):
        waited_s = each.second - resumed_s
        if not sent and (each.prns or waited_s > FILL_S + SLACK_S):
            claim = f"with no ephemeris sent again, it broadcasts once its filters are full ({waited_s} s)"
            check(claim, each.prns and waited_s >= FILL_S - 1)
        if each.prns:
            sent.append(each)
            if stop(sent):
                break
    return sent


def _is_overdue(sent):
    """The time without power need not count towards the exclusion, and the satellite's filter may fill afresh."""
    return sent.second > FAULT_S + EXCLUSION_S + OFF_S + FILL_S + SLACK_S


def _p_by_prn(sent):
    """The latest of each. A Type 1 states the P of its first satellite, and the satellites take turns."""
    return {each.prns[0]: each.p for each in sent}


class _Pty(FakeDevice):
    def sendall(self, data):
        assert self.write(data) == len(data)

    def recv(self, _):
        return self.read()


@contextmanager
def _plain_box(folder):
    """Leaving it kills both programs."""
    with ExitStack() as stack:
        ports = {name: stack.enter_context(_Pty(folder / name)) for name in (*PORTS, "modem")}
        for program in "jlimd", "jlim-modem":
            process = subprocess.Popen([Path(sys.executable).with_name(program), folder / "site.toml"])
            stack.callback(process.wait)
            stack.callback(process.kill)
        deadline_s = time.monotonic() + 60
        while not all(port.opened for port in ports.values()):
            assert time.monotonic() < deadline_s, "the programs did not open their ports"
            time.sleep(0.1)
        time.sleep(1)  # The bridge has yet to subscribe.
        yield ports


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, receivers = Path(name), Receivers()
        text = site_text({port: port for port in (*PORTS, "modem")})
        (folder / "site.toml").write_text(text + f'[zmq]\npublish = "tcp://127.0.0.1:{free_port()}"\n')
        with _plain_box(folder) as ports:
            before = until_the_cut(receivers, ports)
        with _plain_box(folder) as ports:
            after_the_cut(receivers, ports, before)
        with _plain_box(folder) as ports:
            after_a_restart(receivers, ports)


if __name__ == "__main__":
    main()
