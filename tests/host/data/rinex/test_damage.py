"""Whatever happens to a file, the reader gives an InputError or goes on, and loses little."""

import contextlib
import gzip
import itertools

import hatanaka
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from host.data.rinex.samples import compress, epoch, fingerprints, header, read, simple
from jlim.errors import InputError
from jlim.formats.rinex.text import ReadLog, numbered_lines
from jlim.gnss.observation import PSEUDORANGE_M
from jlim.gnss.systems import L1CA

versions = pytest.mark.parametrize("version", [2.11, 3.04])
PACKERS = {"plain": bytes, "gzip": gzip.compress, "compress": compress, "hatanaka": hatanaka.rnx2crx}


@pytest.fixture(scope="module", params=["delf0010.21o", "ACOR00ESP_R_20213550000_01D_30S_MO.rnx"])
def real(request, shared):
    """The first six epochs of a real file."""
    text = (shared / "data/rinex" / request.param).read_bytes()
    start = b"\n> " if request.param.endswith("rnx") else b"\n 21  1  1"
    return start.join(text.split(start)[:7]) + b"\n"


@pytest.fixture(scope="module", params=["14601736.18n", "KMS300DNK_R_20221591000_01H_MN.rnx.gz"])
def real_navigation(request, shared):
    return b"".join(hatanaka.decompress(shared / "data/rinex" / request.param).splitlines(keepends=True)[:58])


def flipped(data, draw, start=0):
    place = draw(st.randoms(use_true_random=True)).randrange(start, len(data))
    return data[:place] + bytes([data[place] ^ 1 << draw(st.integers(0, 7))]) + data[place + 1 :]


def anywhere(text, data, start=0):
    return data.draw(st.randoms(use_true_random=True)).randrange(start, len(text))


def body_start(text):
    return text.index(b"\n", text.index(b"END OF HEADER")) + 1


def assert_nothing_misread(reading, whole):
    truth = {observation.time: observation.values for observation in whole.observations}
    for observation in reading.observations:
        known = np.isfinite(observation.values[:4])
        np.testing.assert_array_equal(observation.values[:4][known], truth[observation.time][:4][known])


@versions
def test_a_bad_value_costs_its_satellite_for_one_epoch(version):
    reading = read(simple(version, range(3)).replace("20000001.000", "200x0001.000"))
    codes_m = [observation.values[PSEUDORANGE_M, L1CA, [4, 6]] for observation in reading.observations]
    np.testing.assert_array_equal(codes_m, [[2e7, 22e6], [np.nan, 22e6 + 1], [2e7 + 2, 22e6 + 2]])
    assert reading.bad_frames == 1
    assert "line 10: skipped a damaged record" in reading.notices


@versions
@pytest.mark.parametrize(
    "time", ["01 07 00 00  2.00x", "01 37 00 00  2.000", "09 07 00 00  2.000", "01 01 00 00  2.000"]
)
def test_a_bad_time_costs_its_epoch(version, time):
    reading = read(simple(version, range(5)).replace("01 07 00 00  2.000", time))
    assert (reading.seconds, reading.bad_frames) == ([0, 1, 3, 4], 1)


@versions
def test_two_epochs_spliced_together_are_not_given_the_first_ones_time(version):
    first = epoch(version, 1).splitlines(keepends=True)[:-1]
    second = epoch(version, 2, {"G08": [2e7, 1e8], "G09": [2e7, 1e8]}).splitlines(keepends=True)[1:]
    reading = read(header(version) + "".join(first + second) + epoch(version, 3))
    assert (reading.seconds, reading.bad_frames) == ([3], 1)


@pytest.mark.parametrize("packing", PACKERS)
@settings(max_examples=25)
@given(data=st.data())
def test_a_cut_file_gives_what_it_holds(real, packing, data):
    packed, whole = PACKERS[packing](real), read(real)
    with contextlib.suppress(InputError):
        reading = read(packed[: anywhere(packed, data)])
        assert_nothing_misread(reading, whole)
        before_last = fingerprints(reading)[:-1]
        assert before_last == fingerprints(whole)[: len(before_last)]


@pytest.mark.parametrize("packing", PACKERS)
def test_a_cut_file_says_so(real, packing):
    packed = PACKERS[packing](real)
    reading = read(packed[: len(packed) * 4 // 5])
    assert 2 <= len(reading.observations) < 6
    assert "cut short" in reading.notices


@given(data=st.data())
def test_a_flipped_bit_costs_at_most_one_epoch(real, data):
    reading, whole = read(flipped(real, data.draw, body_start(real))), read(real)
    assert len(set(fingerprints(whole)) - set(fingerprints(reading))) <= 1


@given(data=st.data(), change=st.sampled_from(["drop", "repeat", "blank"]))
def test_a_lost_or_added_line_is_never_misread(real, data, change):
    lines = real[body_start(real) :].splitlines(keepends=True)
    at = anywhere(lines[:-50], data)
    lines[at : at + 1] = {"drop": [], "repeat": [lines[at]] * 2, "blank": [b"\n", lines[at]]}[change]
    reading = read(real[: body_start(real)] + b"".join(lines))
    assert_nothing_misread(reading, read(real))
    assert len(reading.observations) >= 4


@pytest.mark.parametrize("packing", PACKERS)
@settings(max_examples=25)
@given(data=st.data())
def test_flipped_bits_anywhere_raise_nothing_but_input_errors(real, packing, data):
    with contextlib.suppress(InputError):
        reading = read(flipped(PACKERS[packing](real), data.draw))
        times = [observation.time for observation in reading.observations]
        assert times == sorted(set(times))
        if packing == "gzip":
            assert_nothing_misread(reading, read(real))


@given(data=st.data())
def test_navigation_survives_cuts_and_flips(real_navigation, data):
    whole, start = read(real_navigation).ephemerides, body_start(real_navigation)
    cut = read(real_navigation[: anywhere(real_navigation, data, start)]).ephemerides
    assert cut == whole[: len(cut)]
    assert len(set(whole) - set(read(flipped(real_navigation, data.draw, start)).ephemerides)) <= 1


@given(sizes=st.lists(st.integers(1, 200), min_size=1), line_end=st.sampled_from(["\n", "\r\n", "\r"]))
def test_lines_do_not_depend_on_the_chunks(sizes, line_end):
    lines = simple(3.04, range(3)).splitlines()
    text = "".join(line + line_end for line in lines).encode()
    cuts = [0, *np.cumsum(sizes), 10**6]
    chunks = [text[start:end] for start, end in itertools.pairwise(cuts)]
    assert [line.decode() for _, line in numbered_lines(chunks, ReadLog(""))] == lines
