"""One simulated final approach, with its station's broadcast, for jlim-air's navigator to fly."""

import copy
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.formats.vdb.block import message_type
from jlim.formats.vdb.messages import decode_block, encode_block
from jlim.gnss.observation import CARRIER_M, PSEUDORANGE_M, Observation
from jlim.service.files.site_file import load_site
from jlim.station import Station
from jlim_air import settings
from jlim_air.navigator import Navigator
from jlim_host.data.sources import SiteCaptures
from jlim_host.sim import SCENARIOS, Simulation, write_site

_APPROACH = SCENARIOS["approach"]
SCENARIO = replace(_APPROACH, duration_s=290, almanac=True, aircraft=replace(_APPROACH.aircraft, first_final_s=115))
START, WARM, END = SCENARIO.start, 150, 285  # The station is on the air from second 100.
LINK_DELAY_S, RECEIVER_DELAY_S = 0.02, 0.05
AIR_FILE = '[receiver]\nsource = "receiver"\ndate = 2024-01-01\n[link]\nsource = "link"\nstation = "DEMO"\n'


@cache
def broadcast():
    """Each second's blocks."""
    with tempfile.TemporaryDirectory() as folder:
        site = load_site(write_site(SCENARIO, Path(folder)))
        return [outcome.blocks for outcome in map(Station(site).step, SiteCaptures(site).epochs())]


@cache
def measured():
    """Each second's messages, the observation last."""
    seconds, lead = [], []
    for message in Simulation(SCENARIO).messages("aircraft"):
        lead.append(message)
        if isinstance(message, Observation):
            seconds.append(lead)
            lead = []
    return seconds


@cache
def truth_m():
    return np.array([position_m for _, position_m in Simulation(SCENARIO).trajectory()])


def air_settings(station="DEMO", surveyed_ecef_m=None, date=None, **guidance):
    return settings.AirSettings(
        receiver=settings.Receiver(source="receiver", date=date or START.calendar().date()),
        link=settings.Link(source="link", station=station),
        guidance=settings.Guidance(**guidance),
        surveyed_ecef_m=surveyed_ecef_m,
    )


def edited(blocks, kind, edit):
    """The blocks, with those of one type changed in the fields that `edit` returns."""
    fields = [decode_block(block) if message_type(block) == kind else None for block in blocks]
    return [encode_block(each | edit(each)) if each else block for block, each in zip(blocks, fields, strict=True)]


def keeping(prns):
    def edit(fields):
        rows = [row for row in fields["measurements"] if row["ranging_source_id"] in prns]
        lead = rows[:1] == fields["measurements"][:1]
        return {"measurements": rows if lead else [fields["measurements"][0] | {"sigma_pr_gnd_m": None}, *rows]}

    return lambda second, blocks: edited(blocks, 1, edit)


def range_fault(prn, code_m=lambda second: 0.0, carrier_m=lambda second: 0.0):
    def edit(second, values):
        values[PSEUDORANGE_M, :, prn - 1] += code_m(second)
        values[CARRIER_M, :, prn - 1] += carrier_m(second)

    return edit


class Cockpit:
    """Feeds a navigator in real time, by a clock that is made up, and keeps each report with the time that it came."""

    def __init__(self, **options):
        self.navigator = Navigator(air_settings(**options))
        self.second, self.now_s, self.log = 0, 0.0, []
        self._writer = RtcmWriter()

    @classmethod
    def warm(cls, **options):
        """One that has flown up to WARM, with its log cleared."""
        return copy.deepcopy(_warm(**options))

    def wait(self, until_s):
        while (due_s := max(self.navigator.due_s, self.now_s)) <= until_s:
            self.now_s = due_s
            self._note(self.navigator.tick(due_s))
        self.now_s = max(self.now_s, until_s)

    def hear(self, blocks, at_s, **options):
        self.wait(at_s)
        self._note(self.navigator.link_bytes(b"".join(blocks), self.now_s, **options))

    def receiver_bytes(self, second, edit=None):
        *lead, observation = measured()[second]
        if edit:
            edit(second, (observation := replace(observation, values=observation.values.copy())).values)
        return b"".join(map(self._writer.encode, [*lead, observation]))

    def measure(self, second, at_s, edit=None):
        self.wait(at_s)
        self._note(self.navigator.receiver_bytes(self.receiver_bytes(second, edit), self.now_s))

    def fly(self, until, *, link=lambda second, blocks: blocks, receiver=True, edit=None, pace=1.0):
        """Returns the reports of these seconds' epochs, by second."""
        start, offset_s = len(self.log), max(self.now_s - pace * (self.second + LINK_DELAY_S), 0.0)
        for second in range(self.second, until):
            if blocks := link(second, broadcast()[second]):
                self.hear(blocks, offset_s + pace * (second + LINK_DELAY_S))
            if receiver:
                self.measure(second, offset_s + pace * (second + RECEIVER_DELAY_S), edit)
        self.second = until
        self.wait(offset_s + pace * until)
        return {round(report.time - START): report for _, report in self.log[start:] if report.time}

    def _note(self, reports):
        self.log += [(self.now_s, report) for report in reports]


@cache
def _warm(**options):
    cockpit = Cockpit(**options)
    cockpit.fly(WARM)
    cockpit.log.clear()
    return cockpit


def error_m(report):
    """Against the truth at the solution's own time."""
    seconds = report.solution.time - START
    near = round(seconds)
    true_m = truth_m()[near] + (seconds - near) * (truth_m()[near + 1] - truth_m()[near - 1]) / 2
    return np.subtract(report.solution.ecef_m, true_m)
