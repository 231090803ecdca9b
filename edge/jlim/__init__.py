"""The box: from receiver bytes to broadcast bytes.

The names in `__all__` are the public API, as docs/api.md describes them. Every module below is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jlim._version import __version__
from jlim.errors import InputError

__all__ = ["InputError", "Station", "__version__", "decode_block", "load_site"]

# These load when first used, so that the aircraft can import `jlim.gnss` and get nothing of the station.
_MODULES = {"Station": "station", "decode_block": "formats.vdb.messages", "load_site": "service.files.site_file"}

if TYPE_CHECKING:
    from jlim.formats.vdb.messages import decode_block
    from jlim.service.files.site_file import load_site
    from jlim.station import Station
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
