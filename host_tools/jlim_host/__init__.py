"""The bench and the laptop: replay, simulation and reports.

The names in `__all__` are the public API, as docs/api.md describes them. Every module below is internal.
"""

from collections.abc import Iterator

from jlim.settings import Site
from jlim.sync.epoch import Epoch

__all__ = ["read_epochs"]


def read_epochs(site: Site) -> Iterator[Epoch]:
    """The site's captures, streamed and merged by time, for `Station.step`."""
    from jlim_host.data.sources import SiteCaptures  # most commands do without the readers

    return SiteCaptures(site).epochs()
