import copy
import json
import math
import random
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.errors import InputError
from jlim.formats.vdb.block import seal
from jlim.formats.vdb.crc import with_crc
from jlim.formats.vdb.messages import decode_block, encode_block, split_blocks

TYPE_1, TYPE_2 = "asv_type1_one_satellite", "asv_type2_additional_blocks_1_to_4"
TYPE_4, TYPE_5 = "asv_type4_one_approach", "asv_type5"
COMPUTED = {"length_bytes", "block_crc_bytes", "fas_crc_bytes"}


def places(node):
    """Every (container, key) in a message's fields."""
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


def changed(fields, **values):
    fields = copy.deepcopy(fields)
    for container, key in places(fields):
        if key in values:
            container[key] = values[key]
    return fields


def without(fields, *names):
    fields = copy.deepcopy(fields)
    for container, key in places(fields):
        if key in names:
            del container[key]
    return fields


def value_of(fields, name):
    return next(container[key] for container, key in places(fields) if key == name)


def test_vectors_decode_to_exactly_their_fields(block_vectors):
    for vector in block_vectors:
        assert json.dumps(decode_block(bytes.fromhex(vector["hex"]))) == json.dumps(vector["fields"])


@pytest.mark.parametrize("left_out", [(), (*COMPUTED, "tch_raw"), (*COMPUTED, "tch_m")])
def test_vectors_encode_byte_for_byte(block_vectors, left_out):
    for vector in block_vectors:
        assert encode_block(without(vector["fields"], *left_out)) == bytes.fromhex(vector["hex"])


@pytest.mark.parametrize("name", ["sbas_fas_block_1", "sbas_fas_block_2"])
def test_an_approach_in_feet_is_coded_as_in_published_sbas_blocks(vectors, name):
    published, expected = bytes.fromhex(vectors[name]["hex"]), vectors[name]["fields"]
    approach = without(expected, "tch_raw", "hal_m", "val_m", "fas_crc_bytes") | {"fasval_m": 50.0, "faslal_m": 40.0}
    block = encode_block(changed(vectors[TYPE_4]["fields"], data_sets=[approach]))
    assert block[7:41] == published[:34]
    assert with_crc(published[:36]) == published
    assert block[45] == 250  # this class of approach counts its vertical limit in 0.2 m
    assert decode_block(block)["data_sets"][0].items() >= approach.items()


def test_every_flipped_bit_and_every_truncation_is_refused(block_vectors):
    for vector in block_vectors:
        block = bytes.fromhex(vector["hex"])
        flipped = [(int.from_bytes(block) ^ 1 << bit).to_bytes(len(block)) for bit in range(8 * len(block))]
        for damaged in [*flipped, *(block[:size] for size in range(1, len(block))), block + b"\0"]:
            for read in (decode_block, split_blocks):
                with pytest.raises(InputError):
                    read(damaged)


def assert_refused_or_stable(block):
    try:
        fields = decode_block(block)
    except InputError:
        return False
    assert without(decode_block(encode_block(fields)), *COMPUTED) == without(fields, *COMPUTED)
    return True


@pytest.mark.parametrize("message_type", [1, 2, 3, 4, 5, 11, 101])
@given(body=st.binary(max_size=212))
def test_any_body_under_a_good_crc_is_refused_or_round_trips(message_type, body):
    assert_refused_or_stable(seal("TEST", True, message_type, body))


def test_altered_vectors_under_a_good_crc_are_refused_or_round_trip(block_vectors):
    rng = random.Random(1)
    accepted = []
    for vector in block_vectors:
        for _ in range(200):
            data = bytearray.fromhex(vector["hex"])[:-4]
            data[rng.randrange(len(data))] = rng.choice([0, 1, 0x80, 0xFF, rng.randrange(256)])
            if data[4] == 4 and rng.random() < 0.8:
                data[7:45] = with_crc(bytes(data[7:41]))
            accepted.append(assert_refused_or_stable(with_crc(bytes(data))))
    assert 0.3 < sum(accepted) / len(accepted) < 0.9


def test_any_wrong_value_raises_input_error_alone(block_vectors):
    for vector in block_vectors:
        fields = copy.deepcopy(vector["fields"])
        for container, key in places(fields):
            good = container[key]
            for bad in (None, "?", "", [], [1], {}, -1, 0.5, 1e300, math.inf, 10**400):
                container[key] = bad
                with suppress(InputError):
                    decode_block(encode_block(fields))
            container[key] = math.nan
            if key not in COMPUTED:
                with pytest.raises(InputError):
                    encode_block(fields)
            container[key] = good


@pytest.mark.parametrize(
    ("vector", "name", "value"),
    [
        (TYPE_1, "gbas_id", "demo"),
        (TYPE_1, "gbas_id", "FIVES"),
        (TYPE_1, "modified_z_count_s", 1200.0),
        (TYPE_1, "additional_message_flag", 2),
        (TYPE_1, "ephemeris_crc_bytes", "123456"),
        (TYPE_1, "ranging_source_id", 0),
        (TYPE_1, "iod", 256),
        (TYPE_1, "prc_m", -327.68),
        (TYPE_1, "rrc_m_per_s", 32.768),
        (TYPE_1, "sigma_pr_gnd_m", 5.081),
        (TYPE_1, "sigma_pr_gnd_m", -0.001),
        (TYPE_1, "b_m", [-6.4, 0, 0, 0]),
        (TYPE_1, "b_m", [0, 0, 0]),
        (TYPE_2, "reference_receivers", 5),
        (TYPE_2, "magnetic_variation_deg", -256.0),
        (TYPE_2, "latitude_deg", 90.001),
        (TYPE_2, "max_use_distance_m", 1999.0),
        (TYPE_2, "reference_station_data_selector", 255),
        (TYPE_2, "slot_group", "AJ"),
        (TYPE_4, "route_indicator", "O"),
        (TYPE_4, "runway_number", 37),
        (TYPE_4, "tch_m", 16.0),  # contradicts tch_raw
        (TYPE_4, "delta_length_offset_m", 2040.0),
        (TYPE_4, "fasval_m", 25.5),
        (TYPE_5, "duration_s", -10.0),
    ],
)
def test_a_value_that_does_not_fit_is_refused_by_name(vectors, vector, name, value):
    with pytest.raises(InputError, match=name):
        encode_block(changed(vectors[vector]["fields"], **{name: value}))


@pytest.mark.parametrize(
    ("vector", "name", "given_value", "sent"),
    [
        (TYPE_1, "gbas_id", "ABC", "ABC "),
        (TYPE_1, "sigma_pr_gnd_m", None, None),
        (TYPE_1, "ephemeris_decorrelation_m_per_m", 1.01e-4, 1.05e-4),
        (TYPE_1, "source_availability_s", 2539.0, 2530.0),
        (TYPE_1, "source_availability_s", 2550.0, 2540.0),
        (TYPE_2, "sigma_vert_iono_gradient_m_per_m", 4.01e-6, 4.1e-6),
        (TYPE_2, "refractivity_index", 320, 319),
        (TYPE_2, "magnetic_variation_deg", None, None),
        (TYPE_2, "max_use_distance_m", 43_900.0, 42_000.0),
        (TYPE_2, "max_use_distance_m", None, None),
        (TYPE_4, "fasval_m", 9.99, 9.9),
        (TYPE_4, "fasval_m", None, None),
        (TYPE_5, "duration_s", math.inf, 1270.0),
    ],
)
def test_rounding_is_to_the_safe_side_and_special_codes_are_none(vectors, vector, name, given_value, sent):
    block = encode_block(changed(vectors[vector]["fields"], **{name: given_value}))
    assert value_of(decode_block(block), name) == sent


def test_a_missing_field_is_named(vectors):
    with pytest.raises(InputError, match="additional_block_1 is missing"):
        encode_block(without(vectors[TYPE_2]["fields"], "additional_block_1"))


def test_a_sixth_approach_does_not_fit(vectors):
    fields = vectors[TYPE_4]["fields"]
    assert len(encode_block(changed(fields, data_sets=fields["data_sets"] * 5))) == 215
    with pytest.raises(InputError, match="length_bytes"):
        encode_block(changed(fields, data_sets=fields["data_sets"] * 6))


def test_a_damaged_approach_is_refused_even_under_a_good_block_crc(vectors):
    data = bytearray.fromhex(vectors[TYPE_4]["hex"])[:-4]
    data[20] ^= 1
    with pytest.raises(InputError, match="FAS CRC"):
        decode_block(with_crc(bytes(data)))


def test_unknown_types_blocks_and_operations_keep_their_bytes(vectors):
    station, approach = (bytes.fromhex(vectors[name]["hex"])[6:-4] for name in (TYPE_2, TYPE_4))
    for message_type, body, name in [
        (101, b"\x01\xab", "body_bytes"),
        (2, station + b"\x04\x09\x01\xab", "data_bytes"),
        (4, b"\x03\x01\xab" + approach, "data_bytes"),
    ]:
        block = seal("TEST", False, message_type, body)
        assert value_of(decode_block(block), name) == "01AB"
        assert encode_block(decode_block(block)) == block


def test_blocks_split_and_a_fault_is_located(block_vectors):
    blocks = [bytes.fromhex(vector["hex"]) for vector in block_vectors]
    assert split_blocks(b"".join(blocks)) == blocks
    with pytest.raises(InputError, match="block 2, at byte 92"):
        split_blocks(blocks[0] + blocks[1][:-1])
