"""Keeps the fuzz targets in step with the parsers, without needing the fuzzer."""

import itertools

import pytest

from fuzz.seeds import MAX_BYTES, SEPARATOR
from fuzz.targets import TARGETS
from jlim.gnss.almanac import Almanac
from support.wire import decode, sealed


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_has_seeds_and_survives_them(shared, name):
    seeds = list(itertools.islice(filter(None, TARGETS[name].seeds()), 5))
    assert seeds
    for seed in seeds:
        TARGETS[name].run(seed[:MAX_BYTES])


@pytest.mark.parametrize("format", ["ubx", "novatel", "novatel_ascii", "sbf"])
def test_the_last_seed_of_a_format_reaches_its_almanac(shared, format):
    *_, seed = TARGETS[format].seeds()
    TARGETS[format].run(seed)
    assert decode(*(sealed(format, part) for part in seed.split(SEPARATOR))).of(Almanac)
