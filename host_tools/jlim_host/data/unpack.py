"""The packings that only the laptop takes off, since they need its libraries: .Z and Hatanaka."""

import os
import re
import subprocess
import tempfile
from typing import IO

from jlim.io.packed_file import CHUNK_BYTES, Chunks, PackedFile, read_chunks


class Unpacked(PackedFile):
    """Unpacks one file, once, however it is packed."""

    def _uncompress(self, chunks: Chunks) -> Chunks:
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
            check_size(plain.tell() + CHUNK_BYTES)
            raise self._log.error("the .Z data is corrupt. Copy or download the file again") from None
        plain.seek(0)
        self._progress_file = plain
        yield from read_chunks(plain)

    def _expand_hatanaka(self, chunks: Chunks) -> Chunks:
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
        yield from read_chunks(process.stdout)
        if process.wait() == 0:
            return
        complaints.seek(0)
        complaint = complaints.read(CHUNK_BYTES)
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

    def _spool(self, chunks: Chunks) -> IO[bytes]:
        spool = self._scratch()
        spool.writelines(chunks)
        spool.seek(0)
        return spool
