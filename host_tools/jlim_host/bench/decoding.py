"""Times jlim's decoders against pyubx2 and pyrtcm, on the same bytes."""

import importlib.util
import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jlim.errors import InputError
from jlim.formats.rinex.text import ReadLog
from jlim.formats.rtcm_writer import RtcmWriter
from jlim.formats.stream import StreamDecoder
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, DOPPLER_HZ, PSEUDORANGE_M, Observation
from jlim.gnss.systems import L1CA, L2C, L2P
from jlim.gnss.time import GpsTime
from jlim_host.bench.row import Row, Target
from jlim_host.bench.timing import least_times_s
from jlim_host.data.unpack import Unpacked
from jlim_host.sim import SCENARIOS, Simulation

_LIBRARIES = {"ubx": "pyubx2", "rtcm3": "pyrtcm"}
_TARGET = Target("faster", 10)
# The other libraries need seconds for this much.
_MOST_BYTES = 2_000_000
_CHUNK_BYTES = 65_536
_SCENARIO = replace(SCENARIOS["clean"], satellites=31, duration_s=600)
_LOCK_MS, _ALL_VALID = 64_500, 0b111  # They mean the longest lock, and a valid pseudorange, carrier and half cycle.
_UBX_SIGNALS = {L1CA: 0, L2P: 3, L2C: 4}  # u-blox has no L2 P, so it goes as an L2C.


class DecodedSample(NamedTuple):
    """What a decoder made of some bytes."""

    format: str | None
    message_count: int


def read_samples(paths: Sequence[Path]) -> list[tuple[str, bytes]]:
    """The start of each capture, with its name."""
    samples = []
    for path in paths:
        data = b""
        with Unpacked(path, ReadLog(str(path))) as unpacked:
            for chunk in unpacked.content().chunks:
                if len(data := data + chunk) >= _MOST_BYTES:
                    break
        if decode(data).format not in _LIBRARIES:
            raise InputError(f"{path}: it holds neither u-blox nor RTCM 3, the formats that have a baseline.")
        samples.append((path.name, data))
    return samples


def simulated_samples() -> list[tuple[str, bytes]]:
    messages, writer = list(Simulation(_SCENARIO).messages("north")), RtcmWriter()
    return [
        ("simulated u-blox", b"".join(_rawx(each) for each in messages if isinstance(each, Observation))),
        ("simulated RTCM 3", b"".join(map(writer.encode, messages))),
    ]


def decoding_rows(samples: Sequence[tuple[str, bytes]]) -> Iterator[Row]:
    for name, data in samples or simulated_samples():
        yield _row(f"decoding {name}", data)


def decode(data: bytes, reference: GpsTime = _SCENARIO.start) -> DecodedSample:
    """Decodes the bytes. Without a reference for their week, RTCM's epochs would be dropped half done."""
    decoder = StreamDecoder(reference)
    count = sum(len(decoder.feed(data[at : at + _CHUNK_BYTES])) for at in range(0, len(data), _CHUNK_BYTES))
    return DecodedSample(decoder.format, count + len(decoder.flush()))


def _row(work: str, data: bytes) -> Row:
    library = _LIBRARIES[decode(data).format or ""]
    [ours_s] = least_times_s(lambda: decode(data), rounds=3, least_s=0.5)
    if not importlib.util.find_spec(library):
        return Row(work, "ms", 1e3 * ours_s, library, None, _TARGET, f"the baseline needs: pip install {library}")
    again_s, theirs_s = least_times_s(lambda: decode(data), lambda: _parse(library, data), rounds=2, least_s=1)
    return Row(work, "ms", 1e3 * min(ours_s, again_s), library, 1e3 * theirs_s, _TARGET)


def _parse(library: str, data: bytes) -> None:
    module, stream = importlib.import_module(library), io.BytesIO(data)
    if library == "pyubx2":
        reader = module.UBXReader(stream, protfilter=module.UBX_PROTOCOL, quitonerror=module.ERR_IGNORE)
    else:
        reader = module.RTCMReader(stream, quitonerror=module.ERR_IGNORE)
    for _ in reader:
        pass


def _rawx(observation: Observation) -> bytes:
    """The observation as u-blox's RXM-RAWX message."""
    plan, blocks = observation.plan, []
    for signal, column in np.argwhere(observation.values[PSEUDORANGE_M] > 0).tolist():
        values = np.nan_to_num(observation.values[:, signal, column]).tolist()
        ranges = values[PSEUDORANGE_M], values[CARRIER_M] / plan.wavelengths_m[signal, column], values[DOPPLER_HZ]
        source = plan.satellites[column].prn, _UBX_SIGNALS[signal]
        blocks.append(struct.pack("<ddfxBBxHB3xBx", *ranges, *source, _LOCK_MS, round(values[CN0_DBHZ]), _ALL_VALID))
    payload = struct.pack("<dHxBxB2x", observation.time.tow_s, observation.time.week, len(blocks), 1) + b"".join(blocks)
    body = b"\x02\x15" + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])
