import io
import json
import os
import random
import select
import subprocess
import sys

import numpy as np
import pytest
import sigmf

from jlim.formats.vdb.block import seal
from jlim.formats.vdb.burst import burst_phases
from jlim.formats.vdb.kiss import kiss_frame
from jlim.formats.vdb.mavlink import tunnel_frames

NULL = seal("DEMO", True, 3, b"\xc0\xdb")
LONGEST = seal("DEMO", True, 3, random.Random(1).randbytes(212))


@pytest.fixture
def vectors(shared):
    return [item for item in json.loads((shared / "vectors/vdb.json").read_text()) if item["kind"] == "message_block"]


def give_stdin(monkeypatch, text):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))


def assert_refused(outcome, words):
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert words in outcome.err


def test_decode_prints_each_vectors_fields_on_a_line(jlim, vectors):
    outcome = jlim("vdb", "decode", "--json", *(vector["hex"] for vector in vectors))
    assert [json.loads(line) for line in outcome.out.splitlines()] == [vector["fields"] for vector in vectors]


def test_decode_shows_people_every_type(jlim, vectors):
    lines = [line.split() for line in jlim("vdb", "decode", "".join(v["hex"] for v in vectors)).out.splitlines()]
    assert sum(line[:1] == ["Type"] for line in lines) == len(vectors)
    assert ["23", "80", "-2.41", "-0.96", "0.16", "0.2", "0.3", "-0.5", "-"] in lines
    assert ["ltp_latitude_deg", "43.6441075"] in lines


@pytest.mark.parametrize(
    "words", [NULL.hex(" ").split(), [NULL.hex(":").upper()], [", ".join(f"0x{byte:02x}" for byte in NULL)], ["-"]]
)
def test_decode_takes_hex_as_people_paste_it(jlim, monkeypatch, words):
    give_stdin(monkeypatch, NULL.hex() + "\r\n")
    assert json.loads(jlim("vdb", "decode", *words, "--json").out)["filler_bytes"] == "C0DB"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "0 hex digits"),
        ("AAB", "3 hex digits"),
        ("AAXY", "'X', after 2 digits"),
        ("AA", "at least 10 bytes"),
        ("00" * 12, "begins with 00"),
        (NULL.hex()[:-2], "length of 12 bytes, and there are 11"),
        (NULL.hex() + NULL.hex()[:-2] + "00", "block 2, at byte 12: the block's CRC"),
        (seal("DEMO", True, 1, b"\0").hex(), "Type 1 message is malformed"),
    ],
)
def test_decode_refuses(jlim, text, words):
    assert_refused(jlim("vdb", "decode", text), words)


@pytest.mark.parametrize("test", [True, False])
def test_decode_recognises_mirrored_bytes_and_gives_the_right_ones(jlim, test):
    block = seal("DEMO", test, 3, b"abc")
    outcome = jlim("vdb", "decode", bytes(int(f"{byte:08b}"[::-1], 2) for byte in block).hex())
    assert_refused(outcome, "bit-mirrored")
    assert block.hex().upper() in outcome.err


def open_recording(name):
    recording = sigmf.fromfile(f"{name}.sigmf-meta")
    recording.validate()
    samples = recording.read_samples()
    spans = [(note["core:sample_start"], note["core:sample_count"]) for note in recording.get_annotations()]
    return recording.get_global_field("core:sample_rate"), samples, spans


def symbols_of(samples, span, rate_hz):
    step = round(rate_hz / 10_500)
    return samples[span[0] + step // 2 : sum(span) : step]


def phases_of(symbols):
    return [int(phase) for phase in np.round(np.angle(symbols) / (np.pi / 4)) % 8]


def test_a_recording_demodulates_to_the_published_symbols(jlim, vectors, tmp_path):
    published = vectors[0]
    assert jlim("vdb", "burst", published["hex"], "--slot", "d", "-o", tmp_path / "a").status == 0
    rate_hz, samples, (span,) = open_recording(tmp_path / "a")
    symbols = symbols_of(samples, span, rate_hz)
    assert "".join(map(str, phases_of(symbols))) == published["burst"]["d8psk_phases_ramp_up_to_ramp_down"]
    assert np.abs(symbols[2:-2] ** 8 / 0.5**8 - 1).max() < 1e-5  # no symbol leaks into another
    assert span[0] / rate_hz == pytest.approx(3 * 0.0625 + 95.2e-6, abs=1e-7)
    assert len(samples) / rate_hz == 0.5
    assert not np.delete(samples, np.s_[span[0] : sum(span)]).any()


def test_full_slots_stay_apart_and_have_the_raised_cosines_spectrum(jlim, tmp_path):
    blocks = [seal("DEMO", True, 3, random.Random(seed).randbytes(212)).hex() for seed in range(8)]
    jlim("vdb", "burst", *blocks, "-o", tmp_path / "a")
    rate_hz, samples, spans = open_recording(tmp_path / "a")
    assert [(start // 5250, (start + count) // 5250) for start, count in spans] == [(slot, slot) for slot in range(8)]
    assert np.abs(samples).max() < 1
    power = np.abs(np.fft.fft(samples)) ** 2
    offset_hz = np.abs(np.fft.fftfreq(len(samples), 1 / rate_hz))

    def level_db(centre_hz):
        return 10 * np.log10(power[np.abs(offset_hz - centre_hz) < 250].mean() / power[offset_hz < 2000].mean())

    # A full raised cosine of roll-off 0.6 is 6 dB down at half the symbol rate, and 16.7 dB at 0.65 of it.
    assert [level_db(5250), level_db(6825)] == pytest.approx([-6.0, -16.7], abs=0.7)
    assert power[offset_hz > 12_500].sum() < 1e-6 * power.sum()


def epoch_line(week, tow_s, *blocks, broadcasting=True):
    record = {"week": week, "tow_s": tow_s, "broadcasting": broadcasting, "vdb": [block.hex() for block in blocks]}
    return json.dumps(record) + "\n"


def test_epochs_land_in_their_frames_from_the_first_corrections_on(jlim, monkeypatch, tmp_path):
    lines = [
        epoch_line(2000, 604_700.0, NULL, broadcasting=False),
        epoch_line(2000, 604_799.5, NULL, NULL, LONGEST),
        epoch_line(2000, 604_799.7),
        epoch_line(2001, 0.999, NULL, broadcasting=False),
        epoch_line(2001, 1.5, NULL),
    ]
    give_stdin(monkeypatch, "".join(lines))
    outcome = jlim("vdb", "burst", "--epochs", "-", "--slot", "B", "--duration", 2, "-o", tmp_path / "a", "--json")
    assert json.loads(outcome.out).items() >= {"bursts": 3, "duration_s": 2.0}.items()
    assert "--duration" in outcome.err
    rate_hz, samples, spans = open_recording(tmp_path / "a")
    assert [start / rate_hz - 95.2e-6 for start, _ in spans] == pytest.approx([0.0625, 0.125, 1.5625], abs=1e-7)
    for span, data in zip(spans, [NULL + NULL, LONGEST, NULL], strict=True):
        assert phases_of(symbols_of(samples, span, rate_hz)) == burst_phases(data, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no epoch broadcasts"),
        (epoch_line(1, 0, NULL) + "Table 5\n", "line 2: this is no epoch record"),
        ("[1]\n", "line 1: this is no epoch record"),
        (epoch_line(1, float("nan"), NULL), "line 1: this is no epoch record"),
        (epoch_line(1, 5, NULL) + epoch_line(1, 4, NULL), "line 2: time goes backwards"),
        (epoch_line(1, 5, NULL[:-1]), "line 1: block 1"),
        (epoch_line(1, 5, *[LONGEST] * 9), "need 9 slots"),
    ],
    ids=range(7),
)
def test_bad_epochs_are_refused_and_leave_no_file(jlim, tmp_path, text, words):
    (tmp_path / "epochs").write_text(text)
    assert_refused(jlim("vdb", "burst", "--epochs", tmp_path / "epochs", "-o", tmp_path / "a"), words)
    assert os.listdir(tmp_path) == ["epochs"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_epochs_may_have_been_saved_by_windows_and_joined(jlim, tmp_path, encoding):
    (tmp_path / "epochs").write_bytes(b"".join(epoch_line(1, second, NULL).encode(encoding) for second in (1, 2)))
    outcome = jlim("vdb", "burst", "--epochs", tmp_path / "epochs", "-o", tmp_path / "a", "--json")
    assert json.loads(outcome.out)["bursts"] == 2


def test_burst_needs_one_source_and_a_folder(jlim, tmp_path):
    assert_refused(jlim("vdb", "burst", "-o", tmp_path / "a"), "either")
    assert_refused(jlim("vdb", "burst", "--epochs", tmp_path / "none", "-o", tmp_path / "a"), "none: No such file")
    assert_refused(jlim("vdb", "burst", NULL.hex(), "-o", tmp_path / "none/a"), "not a folder")


def test_a_recording_is_replaced_only_when_asked(jlim, tmp_path):
    data = tmp_path / "a.sigmf-data"
    data.write_text("mine")
    assert_refused(jlim("vdb", "burst", NULL.hex(), "-o", tmp_path / "a"), "--force")
    assert data.read_text() == "mine"
    assert jlim("vdb", "burst", NULL.hex(), "-o", data, "--force").status == 0
    assert len(open_recording(tmp_path / "a")[2]) == 1


def in_tunnel(block):
    return b"".join(tunnel_frames(block, 0))


def next_line(pipe):
    assert select.select([pipe], [], [], 60)[0], "the listener said nothing"
    return pipe.readline().decode()


@pytest.fixture
def modem():
    """Starts the real command on a pty, and gives the process, the modem's end and the port's name."""
    master, slave = os.openpty()
    port = os.ttyname(slave)
    processes = []
    with open(master, "wb", buffering=0) as line:

        def start(*words):
            command = [sys.executable, "-m", "jlim_host", "vdb", "listen", port, "--json", *words]
            processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0))
            assert "Listening" in next_line(processes[0].stderr)
            return processes[0], line, port

        yield start
    os.close(slave)
    for process in processes:
        process.kill()
        process.communicate()


@pytest.mark.parametrize(("framing", "frame"), [("transparent", bytes), ("kiss", kiss_frame), ("mavlink", in_tunnel)])
def test_listen_prints_at_once_and_passes_over_damage(modem, framing, frame):
    process, line, _ = modem("--framing", framing, "--count", "2")
    line.write(b"\xff\xaa noise" + frame(LONGEST[:50]) + frame(seal("DEMO", True, 1, b"\0")) + frame(NULL))
    assert json.loads(next_line(process.stdout))["filler_bytes"] == "C0DB"
    line.write(frame(LONGEST) * 2)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, json.loads(out)["length_bytes"]) == (0, 222)
    assert b"Type 1 message is malformed" in err


def test_listen_holds_the_port_alone_suspects_the_baud_rate_and_reports_an_unplug(jlim, modem):
    process, line, port = modem()
    assert_refused(jlim("vdb", "listen", port), "another program")
    line.write(b"\x78\x80" * 500)
    assert "check --baud" in next_line(process.stderr)
    line.close()
    _, err = process.communicate(timeout=60)
    assert (process.returncode, err.count(b"\n")) == (2, 1)
    assert b"the port has gone" in err


def test_listen_refuses_what_is_no_port(jlim, tmp_path):
    assert_refused(jlim("vdb", "listen", tmp_path / "absent"), "no such port")
    (tmp_path / "file").touch()
    assert_refused(jlim("vdb", "listen", tmp_path / "file"), "cannot be used as a serial port")
