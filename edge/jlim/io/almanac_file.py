"""An almanac on disk, however a browser or an editor saved it."""

import re
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.almanac_text import AlmanacFile, is_almanac, parse_almanac
from jlim.formats.rinex.header import is_rinex
from jlim.formats.rinex.text import ReadLog
from jlim.gnss.time import GpsTime
from jlim.io.packed_file import PackedFile
from jlim.io.text_file import MAX_TEXT_BYTES, decode_numbers_text


def read_almanac(path: Path, reference: GpsTime | None = None) -> AlmanacFile:
    """Raises InputError for anything but a whole YUMA or SEM almanac. A 10-bit week is placed nearest `reference`."""
    text = _text(path)
    if is_rinex(text[:200].encode()):
        raise InputError(f"{path}: this is RINEX, not an almanac. Name a navigation file under navigation.")
    return parse_almanac(text, str(path), reference)


def is_almanac_file(path: Path) -> bool:
    """Whether it is meant as an almanac. It may yet be damaged."""
    try:
        text = _text(path)
    except InputError:
        return False
    # A capture may hold an almanac's label by chance, but it also has many control characters.
    is_binary = 100 * len(re.findall(r"[\0-\x08]", text)) > len(text)
    return not is_binary and not is_rinex(text[:200].encode()) and is_almanac(text)


def misfiled_almanac(path: Path) -> InputError | None:
    """The error for a file under `navigation` that could not be read because it is an almanac."""
    remedy = f'Name it under [site] as almanac = "{path.name}"'
    return InputError(f"{path}: this is an almanac, not navigation data. {remedy}") if is_almanac_file(path) else None


def _text(path: Path) -> str:
    log, data = ReadLog(str(path)), b""
    too_large = log.error(f"over {MAX_TEXT_BYTES >> 20} MiB, which is too large for an almanac. Check the path")
    try:
        with PackedFile(path, log) as file:
            if path.stat().st_size > MAX_TEXT_BYTES:
                raise too_large
            for chunk in file.content().chunks:
                if len(data := data + chunk) > MAX_TEXT_BYTES:
                    raise too_large
    except OSError as error:
        raise log.error(f"cannot be read ({error.strerror}). Copy it again") from None
    if log.notices:  # Without the whole of gzip's checksum, no digit is sure.
        raise log.error("the gzip data is not whole. Fetch the almanac again")
    return decode_numbers_text(data)
