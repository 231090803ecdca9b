import gzip
import os
import subprocess
import sys
import tracemalloc
import zipfile

import hatanaka
import pytest

from host.data.rinex.samples import compress, fingerprints, header, read, simple
from jlim.errors import InputError
from jlim.io import packed_file
from jlim_host.data.capture import Capture

TEXT = simple(3.04, range(20)).encode()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        compress,
        hatanaka.rnx2crx,
        lambda text: gzip.compress(gzip.compress(text)),
        lambda text: compress(hatanaka.rnx2crx(text)),
        lambda text: hatanaka.rnx2crx(text).replace(b"\n", b"\r\n"),
        lambda text: gzip.compress(text[:500]) + gzip.compress(text[500:]) + bytes(512),
    ],
)
def test_packing_is_told_from_content(pack):
    reading = read(pack(TEXT))
    assert (fingerprints(reading), reading.notices) == (fingerprints(read(TEXT)), "")


def test_corrupt_gzip_gives_no_epoch_at_all(tmp_path):
    path = tmp_path / "a.gz"
    stored = gzip.compress(simple(3.04, range(3000)).encode(), compresslevel=0)
    path.write_bytes(stored.replace(b"20000001.000", b"20000009.000"))
    with pytest.raises(InputError, match=r"a\.gz: the gzip data is corrupt before byte \d+\. Copy"):
        next(Capture([path]).messages())


def test_damaged_hatanaka_gives_no_epoch_at_all(shared, tmp_path):
    lines = (shared / "data/rinex/delf0010.21d").read_bytes().splitlines(keepends=True)
    del lines[2000]
    (tmp_path / "a").write_bytes(b"".join(lines))
    with pytest.raises(InputError, match=r"a: line 20\d\d: the Hatanaka data is damaged"):
        next(Capture([tmp_path / "a"]).messages())


@pytest.mark.parametrize("pack", [gzip.compress, compress])
def test_a_bomb_is_refused_in_little_memory(pack):
    bomb = pack(header(3.04).encode() + bytes(40 * 2**20))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over 200 times its size"):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 4 * 2**20
    finally:
        tracemalloc.stop()


def test_endless_layers_are_refused():
    packed = TEXT
    for _ in range(5):
        packed = gzip.compress(packed)
    with pytest.raises(InputError, match="packed more than 4 times"):
        read(packed)


def test_size_limit(monkeypatch):
    monkeypatch.setattr(packed_file, "MAX_UNPACKED_BYTES", 1000)
    for content in (TEXT, gzip.compress(TEXT)):
        with pytest.raises(InputError, match="Split it"):
            read(content)


def test_what_is_not_a_capture(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "empty.gz").write_bytes(gzip.compress(b""))
    (tmp_path / "folder").mkdir()
    (tmp_path / "page").write_text("<html>Please log in</html>")
    (tmp_path / "nmea").write_text("$GPGGA,000000,,,,,0,00,,,M,,M,,*66\r\n" * 9)
    (tmp_path / "bad.Z").write_bytes(b"\x1f\x9d\x90" + b"\xff" * 99)
    os.mkfifo(tmp_path / "pipe")
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("a.obs", TEXT)
    expected = {
        "missing": "no such file",
        "empty": "the file is empty",
        "empty.gz": "the file is empty",
        "folder": "this is a folder",
        "page": "no RINEX header and no RTCM 3",
        "nmea": "it holds NMEA",
        "bad.Z": "the .Z data is corrupt",
        "pipe": "this is a device or a pipe",
        "zip": "this is a zip archive",
    }
    for name, message in expected.items():
        with pytest.raises(InputError, match=f"{name}: {message}"):
            list(Capture([tmp_path / name]).messages())


def test_only_hatanaka_and_z_need_the_host_extra(tmp_path):
    script = "import sys; sys.modules.update(hatanaka=None, ncompress=None)\n"
    script += "from jlim_host.cli import main; print([main(['inspect', path]) for path in sys.argv[1:]])"
    for name, pack in {"a": gzip.compress, "b": hatanaka.rnx2crx, "c": compress}.items():
        (tmp_path / name).write_bytes(pack(TEXT))
    done = subprocess.run([sys.executable, "-c", script, *"abc"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.endswith("[0, 2, 2]\n")
    assert "needs hatanaka" in done.stderr
    assert "needs ncompress" in done.stderr
