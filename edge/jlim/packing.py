"""The wrapper of a stored state: a line that names its kind and version, then zlib-compressed JSON with a checksum."""

import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from jlim.errors import InputError

MOST_UNPACKED_BYTES = 1 << 26  # a snapshot of twelve receivers takes under 2 MiB


class Packing(NamedTuple):
    """One stored format, at its present version."""

    kind: str
    version: int

    def pack(self, document: object) -> bytes:
        text = json.dumps(document, separators=(",", ":"))
        return f"jlim {self.kind} {self.version}\n".encode() + zlib.compress(text.encode())

    @contextmanager
    def unpacking(self, data: bytes) -> Iterator[tuple[Any, bool]]:
        """Gives the document, and whether its version is an older one.

        Raises InputError if it is damaged or too new, or if the block finds that it has the wrong form.
        """
        first_line = re.match(rb"jlim %s (\d{1,9})\n" % self.kind.encode(), data)
        if not first_line or not (version := int(first_line[1])):
            raise InputError(f"this is no {self.kind} of a station.")
        if version > self.version:
            raise InputError(
                f"the {self.kind} has version {version}, but this jlim reads {self.version}. Upgrade jlim."
            )
        try:
            yield json.loads(_inflated(data[first_line.end() :])), version < self.version
        except (zlib.error, ValueError, TypeError, LookupError, RecursionError):
            raise InputError(f"the {self.kind} is damaged.") from None


def _inflated(data: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    text = unpacker.decompress(data, MOST_UNPACKED_BYTES)
    if not unpacker.eof or unpacker.unused_data:  # only at its end does zlib check the sum
        raise ValueError("the stream is cut short, too long, or followed by more")
    return text
