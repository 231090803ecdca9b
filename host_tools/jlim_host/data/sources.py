"""A site's captures, checked and merged into epochs."""

import filecmp
import logging
import shutil
import tempfile
import weakref
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from jlim.errors import InputError
from jlim.formats.advice import advice
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.gnss.observation import PSEUDORANGE_M, Message, Observation
from jlim.gnss.systems import L1CA
from jlim.gnss.time import FRAME_S, GpsTime
from jlim.service.files.orbit_files import load_almanac
from jlim.service.recordings.recording import FOLDER, parts_in
from jlim.settings import Receiver, Site
from jlim.sync.align import align
from jlim.sync.epoch import Epoch
from jlim_host.data.capture import Capture, first_time, read_orbits
from jlim_host.data.capture_file import CaptureFile
from jlim_host.data.swapped_coordinates import SwapCheck
from jlim_host.terminal import Progress

# Text formats round a pseudorange to a millimetre.
_SAME_PSEUDORANGE_M = 0.002
_FEWEST_SAME_PSEUDORANGES = 4
_ANOTHER_DAY_S = 86_400


class SiteCaptures:
    """The captures and navigation files of a site, which it merges into epochs.

    It raises InputError before any epoch for captures that could never give a correction. A live site's captures are
    what jlimd recorded for it.
    """

    def __init__(self, site: Site) -> None:
        self._notices: list[str] = []
        if is_recorded(site):
            site = self._from_recordings(site)
        for receiver in site.receivers:
            _require_files(receiver, site.service.folder)
        if not site.test.allow_same_source:
            _refuse_copies(site.receivers)
        stated = GpsTime.noon_of(site.date) if site.date else None
        self.almanacs = list(load_almanac(site))
        self.navigation: list[Ephemeris] = []
        for path in site.navigation:
            filed = read_orbits(CaptureFile(path, reference=stated, allow_p1=True, plan=site.plan), self._notices)
            self.navigation += filed.ephemerides
            self.almanacs += filed.almanacs
        # A capture borrows a week only if it has none, so that one from another week is never made to fit.
        starts = [None if stated else first_time(receiver.files, site.plan) for receiver in site.receivers]
        toes = sorted(ephemeris.toe for ephemeris in self.navigation)
        borrowed = stated or next((start for start in starts if start), toes[len(toes) // 2] if toes else None)
        self.captures = [
            Capture(receiver.files, reference=None if start else borrowed, allow_p1=receiver.allow_p1, plan=site.plan)
            for receiver, start in zip(site.receivers, starts, strict=True)
        ]
        firsts = [next(_observations(capture.messages())) for capture in self.captures]
        if not site.test.allow_same_source:
            _refuse_conversions(site.receivers, firsts)
        _require_overlap(site.names, self.captures, firsts)
        _require_ephemerides(site, self.captures, toes)
        self._swaps = SwapCheck(site.names, (receiver.position_ecef_m for receiver in site.receivers))

    def epochs(self) -> Iterator[Epoch]:
        for epoch in align([capture.messages() for capture in self.captures], self.navigation, self.almanacs):
            self._swaps.add(epoch)
            yield epoch

    @property
    def fraction_read(self) -> float:
        return sum(capture.fraction_read for capture in self.captures) / len(self.captures)

    @property
    def notices(self) -> list[str]:
        return self._notices + self._swaps.notices + [notice for capture in self.captures for notice in capture.notices]

    def _from_recordings(self, site: Site) -> Site:
        from jlim_host.data.extraction import extracted_site
        from jlim_host.data.runs import one_run

        folder = Path(tempfile.mkdtemp(prefix="jlim-recording-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._notices.append(f"the site's sources are live, so this is what jlimd recorded in {site.service.folder}")
        return extracted_site(one_run([site.service.folder]), folder, site)


@contextmanager
def epochs_with_progress(site: Site, label: str) -> Iterator[Iterator[Epoch]]:
    """Shows a bar while the epochs are read, and then the captures' notices, even after an error."""
    captures = SiteCaptures(site)

    def epochs(progress: Progress) -> Iterator[Epoch]:
        for epoch in captures.epochs():
            if progress.is_due:
                progress.update(captures.fraction_read)
            yield epoch

    try:
        with Progress(label) as progress:
            yield epochs(progress)
    finally:
        for notice in captures.notices:
            logging.warning("note: %s", notice)


def is_recorded(site: Site) -> bool:
    """Whether the site is live and has recordings. On a laptop, the box's serial devices are simply not there."""
    folder = site.service.folder / FOLDER
    is_live = not any(path.is_file() for receiver in site.receivers for path in receiver.files)
    return is_live and folder.is_dir() and bool(parts_in(folder))


def _require_files(receiver: Receiver, recordings: Path) -> None:
    def is_device(path: Path) -> bool:
        return path.is_char_device() or (path.as_posix().startswith("/dev/") and not path.exists())

    if not receiver.files or any(map(is_device, receiver.files)):
        raise InputError(
            f"receiver {receiver.name!r}: {receiver.source} is a live source, and {recordings} holds no recording. "
            "Copy that folder from the box, or run jlimd here, or name a capture."
        )


def _refuse_copies(receivers: Sequence[Receiver]) -> None:
    def same(first: Path, second: Path) -> bool:
        return first.is_file() and second.is_file() and first.stat().st_size > 0 and filecmp.cmp(first, second, False)

    for one, other in combinations(receivers, 2):
        if same(one.files[0], other.files[0]):
            raise _same_data(one, other, "is a copy of")


def _refuse_conversions(receivers: Sequence[Receiver], firsts: Sequence[Observation]) -> None:
    """Refuses one capture given twice in different forms. Two receivers differ by noise, even on one antenna."""
    for (one, first), (other, second) in combinations(zip(receivers, firsts, strict=True), 2):
        apart_m = np.abs(first.values[PSEUDORANGE_M, L1CA] - second.values[PSEUDORANGE_M, L1CA])
        apart_m = apart_m[np.isfinite(apart_m)]
        if len(apart_m) >= _FEWEST_SAME_PSEUDORANGES and apart_m.max() < _SAME_PSEUDORANGE_M:
            raise _same_data(one, other, "holds the same measurements as")


def _same_data(one: Receiver, other: Receiver, relation: str) -> InputError:
    return InputError(
        f"{other.files[0]} {relation} {one.files[0]}, so the two receivers cannot check each other. "
        "Give each its own capture, or for a test set allow_same_source = true under [test]."
    )


def _observations(messages: Iterable[Message]) -> Iterator[Observation]:
    return (message for message in messages if isinstance(message, Observation))


def _require_overlap(names: Sequence[str], captures: Sequence[Capture], firsts: Sequence[Observation]) -> None:
    starts = sorted((first.time, index) for index, first in enumerate(firsts))
    spans = []
    for (start, index), (next_start, _) in pairwise(starts):
        time = start
        for observation in _observations(captures[index].messages()):
            time = observation.time
            if next_start - time < FRAME_S / 2:
                return
        spans.append(f"{names[index]!r} runs from {start} to {time}")
    raise InputError(
        f"the captures do not overlap: {'; '.join(spans)}; {names[starts[-1][1]]!r} starts at {starts[-1][0]} "
        "(GPS time). Give captures that were recorded at the same time."
    )


def _require_ephemerides(site: Site, captures: Sequence[Capture], toes: Sequence[GpsTime]) -> None:
    time, own_toe = None, None
    for capture in captures:
        for message in capture.messages():
            if isinstance(message, Ephemeris):
                own_toe = message.toe
            elif isinstance(message, Observation):
                time = message.time
                after = bisect(toes, time)
                if any(abs(toe - time) <= EPHEMERIS_LIFE_S for toe in toes[max(after - 1, 0) : after + 1]):
                    return
            if time and own_toe and abs(own_toe - time) < _ANOTHER_DAY_S:
                return
    if own_toe and site.date and any(capture.format == "rtcm3" for capture in captures):
        raise InputError(
            f"{site.receivers[0].files[0]}: no ephemeris for the captures, which end at {time}: their own are from "
            f"{own_toe}. Is {site.date} their day? Correct it, with --date or under [site]."
        )
    if toes:
        raise InputError(
            f"{site.navigation[0]}: no ephemeris for the captures, which end at {time}: the navigation data runs from "
            f"{toes[0]} to {toes[-1]}. Give the navigation file of the captures' day."
        )
    remedy = 'Add a navigation file for that day: after the captures, or as navigation = ["brdc.nav"] under [site].'
    if captures[0].format != "rinex":
        remedy += f" For the next capture: {advice(captures[0].format, 'ephemeris')}"
    lacking = "no ephemeris of that day" if own_toe else "no ephemeris"
    raise InputError(f"{site.receivers[0].files[0]}: {lacking} in this or any other capture ({time}). {remedy}")
