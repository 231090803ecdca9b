"""How far the data is trusted, and where to say what was found."""

from dataclasses import dataclass, field

SIGMAS = 6.0
FEWEST_SAMPLES = 50  # independent ones, for each receiver with its best partner
WHOLE_SKY_S = 23 * 3600.0  # multipath repeats with the satellites' tracks, once a day
SHORT_CAPTURE_SHARE = 0.5  # of a default: the least that less than a day may claim
FAR_WORSE = 3.0  # times the default


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)  # what was borrowed or left at its default
    warnings: list[str] = field(default_factory=list)  # what to look into before using the result
