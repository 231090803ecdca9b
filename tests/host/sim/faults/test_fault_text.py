from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.errors import InputError
from jlim_host.analysis.campaign.sweeps import SWEEPS, draw
from jlim_host.sim.faults import KINDS, Fault, parse_fault


def test_reads_the_documented_form():
    fault = parse_fault("code_step:satellite=G05,receiver=north,at=300,size=20")
    assert fault == Fault("code_step", 20.0, "G05", "north", 300.0)
    assert parse_fault(" Code-Step: Satellite = 5, receiver=north, AT=3e2, size=20,") == fault


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("code_stp:satellite=G05,size=1", "Did you mean 'code_step'"),
        ("", "Use one of: code_step"),
        ("code_step:size=1", "Add satellite=G05"),
        ("code_step:satellite=G05", "size=NUMBER, in m"),
        ("code_step:satelite=G05,size=1", "Did you mean 'satellite'"),
        ("code_step:satellite=G33,size=1", "G01 to G32"),
        ("code_step:satellite=G05,size=1,5", "decimals with a point"),
        ("code_step:satellite=G05,size=20m", "with no unit"),
        ("code_step:satellite=G05,size=nan", "Give a number"),
        ("code_step:satellite=G05,size=1,size=2", "twice"),
        ("clock_step:satellite=G05,size=1,receiver=north", "no key 'receiver'"),
        ("death:at=-1", "from 0 to"),
        ("jamming:size=-3", "from 0 to 100"),
        ("ephemeris:satellite=G05,size=1,axis=up", "along, across, radial"),
    ],
)
def test_says_what_is_wrong(text, said):
    with pytest.raises(InputError, match=said):
        parse_fault(text)


@given(st.sampled_from(list(SWEEPS)), st.integers(0, 2**32))
def test_the_text_of_a_drawn_fault_gives_it_back(sweep, seed):
    for fault in draw(sweep, np.random.default_rng(seed), 151.5, ["G05", "G31"], ["north", "east"]):
        read = parse_fault(str(fault))
        assert str(read) == str(fault)
        assert (read.size, read.at_s, read.for_s) == (fault.size, fault.at_s, fault.for_s)


@given(st.sampled_from(list(KINDS)), st.text("satelizfor=,:G0159.-e ²"))
def test_any_text_is_read_or_refused(kind, rest):
    with suppress(InputError):
        assert parse_fault(f"{kind}:{rest}").kind == kind


def test_every_kind_is_swept():
    assert {sweep.fault_kind for sweep in SWEEPS.values()} >= set(KINDS)
