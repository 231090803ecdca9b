"""Reads a site file named on the command line, where a capture is an easy thing to give by mistake."""

from pathlib import Path

from jlim.errors import InputError
from jlim.io.text_file import read_text
from jlim.service.files.site_file import parse_site
from jlim.settings import Site
from jlim_host.data.capture import is_capture, is_navigation

_WRITE_ONE = "This command needs a site file: write one with `jlim init FILES -o site.toml`."
_ADD_CAPTURES = "Name it in a site file, as `jlim init CAPTURES NAVIGATION -o site.toml` does."


def read_site(path: Path, *, calibrated: bool = True, if_capture: str = _WRITE_ONE) -> Site:
    """Unless `calibrated`, the calibration that the file names is not opened: it may be missing, damaged or stale."""
    try:
        return parse_site(read_text(path, "site file"), path, calibrated=calibrated)
    except InputError:
        if is_navigation(path):
            raise InputError(f"{path}: this is navigation data alone. {_ADD_CAPTURES}") from None
        if not is_capture(path):
            raise
    raise InputError(f"{path}: this is one receiver's capture. {if_capture}")
