"""How far a calibration trusts its data, and the remarks that it makes where it cannot."""

from dataclasses import dataclass, field

# Published descriptions of Stanford's Integrity Monitor Testbed set thresholds at about six sigma (from memory).
SIGMAS = 6.0
# Multipath repeats with the satellites' tracks, so it takes nearly a day to see all of it.
WHOLE_SKY_S = 23 * 3600.0
SKY_REPEATS_S = 86_164.0  # a sidereal day (from memory)

# The rest are design choices.
# Each receiver needs this many independent samples with its best partner, which takes 20 to 30 minutes.
FEWEST_SAMPLES = 50
# Less than a day has seen only part of the sky, so it sets nothing below this share of its default.
SHORT_CAPTURE_SHARE = 0.5
# A sigma or threshold that is this many times its default suggests a bad site or a fault, and draws a warning.
FAR_WORSE = 3.0


@dataclass
class Remarks:
    """What the user is told besides the figures."""

    notes: list[str] = field(default_factory=list)  # what was borrowed or left at its default
    warnings: list[str] = field(default_factory=list)  # what to look into before using the result
