import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.errors import InputError
from jlim.formats.vdb import corrections
from jlim.formats.vdb.corrections import Lead, Measurement, Measurement30, encode_type1, encode_type11, quantised
from jlim.formats.vdb.messages import decode_block, encode_block

PLAIN = Measurement(7, 23, -123.45, 3.456, 1.24, (-6.35, None, 0.0, 6.35))

measurements = st.builds(
    Measurement,
    st.integers(1, 255),
    st.integers(0, 255),
    st.floats(-327.67, 327.67),
    st.floats(-32.767, 32.767),
    st.floats(0, corrections.MAX_SIGMA_M),
    st.tuples(*[st.none() | st.floats(-corrections.MAX_B_M, corrections.MAX_B_M)] * 4),
)


def type1(items, **changes):
    lead = Lead(changes.pop("decorrelation_m_per_m", 1e-4), changes.pop("ephemeris_crc", 0x1234), None)
    head = {"tow_s": 86_523.4, "describe": lambda prn: lead}
    return encode_type1(gbas_id="UUEE", test=changes.pop("test", False), measurements=items, **head | changes)


def read(block):
    return [Measurement(*{**row, "b_m": tuple(row["b_m"])}.values()) for row in decode_block(block)["measurements"]]


def test_the_fast_paths_give_the_vectors_bodies_but_for_the_pair_flag(vectors):
    thirty = encode_type11(
        gbas_id="UUEE",
        test=False,
        tow_s=543.2,
        measurements=[Measurement30(12, -327.67, 32.767, 1.2, 2.4)],
        describe=lambda prn: Lead(2e-4, 0, None),
    )
    for blocks, name in [(type1([PLAIN]), "asv_type1_one_satellite"), (thirty, "asv_type11_range_limits")]:
        assert blocks == [encode_block(vectors[name]["fields"] | {"additional_message_flag": 0})]


@given(st.lists(measurements, max_size=18))
def test_a_decoder_reads_exactly_the_quantised_values(items):
    (block,) = type1(items)
    assert read(block) == [quantised(item) for item in items]
    assert type1(read(block)) == [block]


@given(measurements)
def test_quantising_errs_by_half_a_step_and_never_shrinks_sigma(item):
    sent = quantised(item)
    assert sent.prc_m == pytest.approx(item.prc_m, abs=corrections.PRC_STEP_M * 0.5001)
    assert sent.rrc_mps == pytest.approx(item.rrc_mps, abs=corrections.RRC_STEP_MPS * 0.5001)
    assert sent.b_m == pytest.approx(item.b_m, abs=corrections.B_STEP_M * 0.5001)
    assert -1e-10 < sent.sigma_m - item.sigma_m <= corrections.SIGMA_STEP_M
    assert (sent.prc_m, sent.rrc_mps) == (round(sent.prc_m, 2), round(sent.rrc_mps, 3))


def test_exact_multiples_are_not_rounded_up():
    for count in range(255):
        assert quantised(PLAIN._replace(sigma_m=count * 0.02)).sigma_m == count / 50
        assert quantised(PLAIN._replace(sigma_m=count / 50)).sigma_m == count / 50
        assert type1([PLAIN], decorrelation_m_per_m=count * 5e-6)[0][9] == count
    assert type1([PLAIN], decorrelation_m_per_m=corrections.MAX_DECORRELATION)[0][9] == 255


def test_numpy_scalars_come_back_as_plain_numbers():
    sent = quantised(Measurement(np.int64(7), np.uint8(23), *np.array([-1.234, 0.0021, 0.21]), np.zeros(4)))
    assert repr(tuple(sent)) == "(7, 23, -1.23, 0.002, 0.22, (0.0, 0.0, 0.0, 0.0))"


@pytest.mark.parametrize(
    ("tow_s", "z_s"), [(0, 0), (1199.94, 1199.9), (1199.96, 0), (604_799.5, 1199.5), (1200.06, 0.1)]
)
def test_z_count(tow_s, z_s):
    assert decode_block(type1([], tow_s=tow_s)[0])["modified_z_count_s"] == z_s


def test_the_withdrawal_is_an_empty_test_block():
    (block,) = type1([], test=True)
    assert (len(block), block[0], read(block)) == (17, 0xFF, [])


@pytest.mark.parametrize("count", [19, 36])
def test_each_half_of_a_pair_describes_its_own_first_satellite(count):
    items = [PLAIN._replace(prn=prn) for prn in range(1, count + 1)]
    first, second = type1(items, describe=lambda prn: Lead(0.0, 0, prn * 10))
    assert [decode_block(block)["additional_message_flag"] for block in (first, second)] == [1, 3]
    assert read(first) + read(second) == items
    assert [decode_block(block)["source_availability_s"] for block in (first, second)] == [10, 190]


@pytest.mark.parametrize(
    ("items", "changes", "words"),
    [
        ([PLAIN] * 37, {}, "linked pair"),
        ([PLAIN._replace(prc_m=math.nan)], {}, "source 7: prc_m is nan"),
        ([PLAIN._replace(b_m=(0, math.nan, 0, 0))], {}, "b_m"),
        ([PLAIN._replace(sigma_m=5.1)], {}, "sigma"),
        ([], {"tow_s": math.nan}, "tow_s"),
        ([PLAIN], {"ephemeris_crc": 0x10000}, "ephemeris_crc"),
        ([], {"measurement_type": 8}, "measurement_type"),
    ],
)
def test_refusals(items, changes, words):
    with pytest.raises(InputError, match=words):
        type1(items, **changes)
