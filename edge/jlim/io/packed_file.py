"""A file's content as plain bytes, however it is packed. Memory stays bounded."""

import os
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple, Self

from jlim.formats.rinex.text import ReadLog
from jlim.io.encoding import marked_text_as_utf8

MAX_UNPACKED_BYTES = 32 * 2**30
# Real captures unpack to about 20 times their size, so this stops only a decompression bomb.
MAX_RATIO = 200
_RATIO_FREE_BYTES = 8 * 2**20
_MAX_LAYERS = 4
CHUNK_BYTES = 2**16
_HEAD_BYTES = 256
_GZIP = b"\x1f\x8b"
_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh9": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7z",
    b"\x28\xb5\x2f\xfd": "zstd",
}

Chunks = Iterator[bytes]


class Content(NamedTuple):
    """The plain bytes of a file."""

    head: bytes  # a copy of the first bytes, to tell the format by
    chunks: Chunks


class PackedFile(ExitStack):
    """Unpacks one file, once. Entering opens it; leaving closes it and ends any helper process.

    `on_chunk` is called as the work goes on, and may end it by raising.
    """

    def __init__(self, path: Path, log: ReadLog, on_chunk: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self._path = path
        self._log = log
        self._on_chunk = on_chunk
        self.packing: list[str] = []  # outermost first

    def __enter__(self) -> Self:
        self._file = self._progress_file = self.enter_context(self._open())
        return self

    @property
    def fraction_read(self) -> float:
        descriptor = self._progress_file.fileno()
        return min(os.lseek(descriptor, 0, os.SEEK_CUR) / max(os.fstat(descriptor).st_size, 1), 1.0)

    def content(self) -> Content:
        """Takes off one layer of packing after another."""
        chunks = self._limited(read_chunks(self._file))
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

    def check(self) -> None:
        """Unpacks the file to its end. Damage under packing yields plausible digits, and shows only later on."""
        with self:
            _, chunks = self.content()
            for _ in chunks if self.packing else ():
                pass

    def _uncompress(self, chunks: Chunks) -> Chunks:
        raise self._log.error("the box cannot unpack .Z. Unpack it with `gzip -d` or 7-Zip, and name the result")

    def _expand_hatanaka(self, chunks: Chunks) -> Chunks:
        raise self._log.error("this is a RINEX observation file, which holds no orbits. Leave it out")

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

    def _limited(self, chunks: Chunks) -> Chunks:
        size = 0
        for chunk in chunks:
            size += len(chunk)
            self._check_size(size)
            self._on_chunk()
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

    def _gunzip(self, chunks: Chunks) -> Chunks:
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
                    yield member.decompress(packed, CHUNK_BYTES)
                    packed = member.unused_data if member.eof else member.unconsumed_tail
            yield member.flush()
        except zlib.error:
            place = f"before byte {self._file.tell()}"
            raise self._log.error(f"the gzip data is corrupt {place}. Copy or download the file again") from None
        if not member.eof:
            self._log.notice("the gzip data is cut short; what it holds is used")


def read_chunks(file: IO[bytes]) -> Chunks:
    return iter(lambda: file.read(CHUNK_BYTES), b"")


def _peek(chunks: Chunks) -> tuple[bytes, Chunks]:
    head = b""
    while len(head) < _HEAD_BYTES and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head[:_HEAD_BYTES], chain([head], chunks)
