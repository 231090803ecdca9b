"""The laptop's tools: the `jlim` command, and the readers, simulator and analyses behind it.

The names in `__all__` are the public API, as docs/api.md describes them. Every module below is internal.
"""

from collections.abc import Iterator

from jlim.settings import Site
from jlim.sync.epoch import Epoch

__all__ = ["read_epochs"]


def read_epochs(site: Site) -> Iterator[Epoch]:
    """The site's captures, streamed and merged by time, for `Station.step`."""
    from jlim_host.data.sources import SiteCaptures  # Most commands start sooner without the readers.

    return SiteCaptures(site).epochs()
