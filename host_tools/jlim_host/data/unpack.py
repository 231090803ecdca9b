"""A file's content as plain bytes, however it is packed. Memory stays bounded."""

import os
import re
import stat
import subprocess
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

from jlim.io.encoding import marked_text_as_utf8
from jlim_host.data.rinex.text import ReadLog

MAX_UNPACKED_BYTES = 32 * 2**30
# Real captures unpack to about 20 times their size, so this stops only a decompression bomb.
MAX_RATIO = 200
_RATIO_FREE_BYTES = 8 * 2**20
_MAX_LAYERS = 4
_CHUNK_BYTES = 2**16
_HEAD_BYTES = 256
_GZIP = b"\x1f\x8b"
_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh9": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7z",
    b"\x28\xb5\x2f\xfd": "zstd",
}

_Chunks = Iterator[bytes]


class Content(NamedTuple):
    """The plain bytes of a file."""

    head: bytes  # a copy of the first bytes, to tell the format by
    chunks: _Chunks


class Unpacked(ExitStack):
    """Unpacks one file, once. Entering opens it; leaving closes it and ends any helper process."""

    def __init__(self, path: Path, log: ReadLog) -> None:
        super().__init__()
        self._path = path
        self._log = log
        self.packing: list[str] = []  # outermost first

    def __enter__(self) -> "Unpacked":
        self._file = self._progress_file = self.enter_context(self._open())
        return self

    @property
    def fraction_read(self) -> float:
        descriptor = self._progress_file.fileno()
        return min(os.lseek(descriptor, 0, os.SEEK_CUR) / max(os.fstat(descriptor).st_size, 1), 1.0)

    def content(self) -> Content:
        """Takes off one layer of packing after another."""
        chunks = _read(self._file)
        for _ in range(_MAX_LAYERS + 1):
            head, chunks = _peek(chunks)
            if head.startswith(_GZIP):
                name, chunks = "gzip", self._gunzip(chunks)
            elif head.startswith(b"\x1f\x9d"):
                name, chunks = "compress", self._uncompress(chunks)
            elif (text := marked_text_as_utf8(head, chunks)) is not None:
                name, chunks = "", text
            elif b"CRINEX VERS" in head[:80]:
                name, chunks = "hatanaka", self._expand_hatanaka(chunks)
            else:
                self._refuse_unreadable(head)
                return Content(head, chunks)
            self.packing += [name] if name else []
            chunks = self._limited(chunks)
        raise self._log.error(f"it is packed more than {_MAX_LAYERS} times over. Unpack it first")

    def _open(self) -> IO[bytes]:
        try:
            status = self._path.stat()
            if stat.S_ISDIR(status.st_mode):
                raise self._log.error("this is a folder. Name the files in it")
            if not stat.S_ISREG(status.st_mode):
                raise self._log.error("this is a device or a pipe. Record it to a file first")
            if status.st_size > MAX_UNPACKED_BYTES:
                raise self._log.error(f"it is larger than {MAX_UNPACKED_BYTES >> 30} GiB. Split it into several files")
            return self._path.open("rb", buffering=0)
        except FileNotFoundError:
            raise self._log.error("no such file. Check the path") from None
        except OSError as error:
            raise self._log.error(f"cannot be read ({error.strerror}). Check the path and its permissions") from None

    def _refuse_unreadable(self, head: bytes) -> None:
        if not head:
            raise self._log.error("the file is empty. Check that the recording or the copy finished")
        for magic, name in _ARCHIVES.items():
            if head.startswith(magic):
                raise self._log.error(f"this is a {name} archive. Unpack it first; only gzip and .Z are read directly")

    def _limited(self, chunks: _Chunks) -> _Chunks:
        size = 0
        for chunk in chunks:
            size += len(chunk)
            self._check_size(size)
            yield chunk

    def _check_size(self, size: int) -> None:
        if size > _RATIO_FREE_BYTES + MAX_RATIO * self._file.tell():
            raise self._log.error(
                f"it unpacks to over {MAX_RATIO} times its size, as no capture does. Check its source"
            )
        if size > MAX_UNPACKED_BYTES:
            raise self._log.error(
                f"it unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB. Split it into several files"
            )

    def _gunzip(self, chunks: _Chunks) -> _Chunks:
        """Unpacks gzip, whose members may follow one another with zeros as padding."""
        member = zlib.decompressobj(wbits=31)
        try:
            for packed in chunks:
                while packed := packed.lstrip(b"\0") if member.eof else packed:
                    if member.eof:
                        if not _GZIP.startswith(packed[:2]):
                            self._log.notice("bytes after the end of the gzip data are ignored")
                            return
                        member = zlib.decompressobj(wbits=31)
                    yield member.decompress(packed, _CHUNK_BYTES)
                    packed = member.unused_data if member.eof else member.unconsumed_tail
            yield member.flush()
        except zlib.error:
            place = f"before byte {self._file.tell()}"
            raise self._log.error(f"the gzip data is corrupt {place}. Copy or download the file again") from None
        if not member.eof:
            self._log.notice("the gzip data is cut short; what it holds is used")

    def _uncompress(self, chunks: _Chunks) -> _Chunks:
        """Unpacks a .Z file. The library cannot be paused as it writes, so its output waits on disk."""
        import ncompress

        packed, plain = self._spool(chunks), self._scratch()
        check_size = self._check_size

        class Sink:
            def write(self, data: bytes) -> int:
                check_size(plain.tell() + len(data))
                return plain.write(data)

        try:
            ncompress.decompress(packed, Sink())  # type: ignore[attr-defined]
        except ValueError:
            check_size(plain.tell() + _CHUNK_BYTES)
            raise self._log.error("the .Z data is corrupt. Copy or download the file again") from None
        plain.seek(0)
        self._progress_file = plain
        yield from _read(plain)

    def _expand_hatanaka(self, chunks: _Chunks) -> _Chunks:
        """Runs the library's own program, because its Python call holds the whole result in memory."""
        from importlib.resources import files

        program = files("hatanaka.bin") / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
        self._progress_file, complaints = self._spool(chunks), self._scratch()
        process = subprocess.Popen(
            [str(program), "-"], stdin=self._progress_file, stdout=subprocess.PIPE, stderr=complaints
        )
        self.enter_context(process)
        self.callback(process.kill)
        assert process.stdout
        yield from _read(process.stdout)
        if process.wait() == 0:
            return
        complaints.seek(0)
        complaint = complaints.read(_CHUNK_BYTES)
        if b"truncated" not in complaint:
            line = re.search(rb"line (\d+)", complaint)
            raise self._log.error(
                "the Hatanaka data is damaged here or earlier, and each of its values builds on the one before. "
                "Copy or download the file again",
                int(line[1]) if line else None,
            )
        self._log.damaged_records += 1
        self._log.notice("the Hatanaka data is cut short; its last epoch is left out")

    def _scratch(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile())

    def _spool(self, chunks: _Chunks) -> IO[bytes]:
        spool = self._scratch()
        spool.writelines(chunks)
        spool.seek(0)
        return spool


def check_packing(path: Path) -> None:
    """Unpacks a file to its end. Damage under packing yields plausible digits, and shows only later on."""
    with Unpacked(path, ReadLog(str(path))) as unpacked:
        _, chunks = unpacked.content()
        for _ in chunks if unpacked.packing else ():
            pass


def _read(file: IO[bytes]) -> _Chunks:
    return iter(lambda: file.read(_CHUNK_BYTES), b"")


def _peek(chunks: _Chunks) -> tuple[bytes, _Chunks]:
    head = b""
    while len(head) < _HEAD_BYTES and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head[:_HEAD_BYTES], chain([head], chunks)
