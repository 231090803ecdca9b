"""What the operator has told the station to do."""

from dataclasses import dataclass

import numpy as np

from jlim.gnss.arrays import Mask
from jlim.settings import Method, Site


@dataclass(frozen=True, kw_only=True)
class Controls:
    """The operator's standing orders."""

    method: Method | None = None  # None keeps the site's
    satellites: frozenset[str] = frozenset()  # excluded, by name: "G05"
    receivers: frozenset[str] = frozenset()  # excluded, by name
    stopped: str = ""  # unless empty, why corrections are withheld

    def excluded_receivers(self, site: Site) -> list[int]:
        return [place for place, name in enumerate(site.names) if name in self.receivers] if self.receivers else []

    def excluded_channels(self, site: Site) -> Mask:
        """[receiver, satellite]"""
        receivers = np.array([[name in self.receivers] for name in site.names])
        channels: Mask = receivers | np.array([name in self.satellites for name in site.plan.names])
        return channels
