"""The real gpsd reads the NMEA."""

import itertools
import os
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from support.listeners import Gpsd, Pty, free_port, opened, until
from support.reports import LLH, good, over_limit, silent

NOON = datetime(2024, 3, 5, 12, tzinfo=UTC)


class Chain:
    """An NMEA output with gpsd behind it. Two pseudo-terminals, end to end, stand for a cable."""

    def __init__(self, stack, folder, way, baud):
        self._cable = None
        if way == "tcp":
            target = source = f"tcp://127.0.0.1:{free_port()}"
        else:
            self._cable = stack.enter_context(Pty()), stack.enter_context(Pty())
            target, source = (end.path for end in self._cable)
        self.sink = stack.enter_context(opened(nmea=target, nmea_baud=baud))
        self.gpsd = stack.enter_context(Gpsd(source, folder))
        self._epochs = itertools.count()
        self.after_s = 0.0

    def send(self, make):
        self.after_s = next(self._epochs) / 5
        self.sink.send(make(self.after_s), time.monotonic())  # A quicker clock would find gpsd slow.
        self.carry()

    def carry(self):
        if self._cable:
            os.write(self._cable[1].master, self._cable[0].read())

    def fixes(self):
        return [each for each in self.gpsd.said("TPV") if each["mode"] == 3 and "speed" in each and "time" in each]

    def fly(self):
        """gpsd needs some epochs to learn which sentence ends one. Returns its word on the last."""
        count = len(self.fixes()) + 5
        until(lambda: self.send(good) or len(self.fixes()) >= count)
        when = NOON + timedelta(seconds=self.after_s)
        return until(lambda: [each for each in self.fixes() if datetime.fromisoformat(each["time"]) == when])[-1]


@pytest.fixture(params=[("tcp", 115_200), ("pty", 115_200), ("pty", 9600)], ids=["tcp", "pty", "brief"])
def chain(request, tmp_path):
    with ExitStack() as stack:
        yield Chain(stack, tmp_path, *request.param)


def test_gpsd_reads_the_position_both_heights_the_time_and_the_velocity(chain):
    fix = chain.fly()
    assert (fix["lat"], fix["lon"]) == pytest.approx(LLH[:2], abs=2e-8)
    assert (fix["altHAE"], fix["altMSL"], fix["geoidSep"]) == pytest.approx((512.345, 485.095, 27.25), abs=0.001)
    assert (fix["speed"], fix["track"]) == pytest.approx((50.0, 143.13), abs=0.005)
    assert fix["status"] == 2  # differential


@pytest.mark.parametrize("withdrawal", [over_limit, lambda _: silent()], ids=["over_limit", "silent"])
def test_one_report_makes_gpsd_lose_the_fix_and_it_comes_back(chain, withdrawal):
    chain.fly()
    chain.send(withdrawal)
    lost = until(lambda: (last := chain.gpsd.said("TPV")[-1])["mode"] == 1 and last)
    assert not {"lat", "lon", "altHAE", "altMSL"} & lost.keys()
    assert chain.fly()["lat"] == pytest.approx(LLH[0], abs=2e-8)
