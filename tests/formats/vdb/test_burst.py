import pytest
import reedsolo
from hypothesis import given
from hypothesis import strategies as st

from jlim.errors import InputError
from jlim.formats.vdb.burst import burst_bits, burst_phases, pack_bursts, reed_solomon_parity, training_fec


def test_error_correction_matches_the_vectors(block_vectors):
    for vector in block_vectors:
        burst = vector["burst"]
        training = f"{burst['transmission_length_bits']:017b}{burst['ssid']:03b}"[::-1]
        assert training_fec(training) == burst["training_fec_p1_to_p5"]
        assert reed_solomon_parity(bytes.fromhex(vector["hex"])) == bytes.fromhex(burst["rs_parity_b0_to_b5_hex"])


def test_bits_match_the_vectors(block_vectors):
    whole = [vector for vector in block_vectors if "bits_sync_to_fill_in_sending_order" in vector["burst"]]
    assert len(whole) >= 7
    for vector in whole:
        burst = vector["burst"]
        assert burst_bits(bytes.fromhex(vector["hex"]), burst["ssid"]) == burst["bits_sync_to_fill_in_sending_order"]


def test_symbols_match_the_published_burst(vectors):
    vector = vectors["icao_d9_type4_two_approaches"]
    phases = burst_phases(bytes.fromhex(vector["hex"]), vector["burst"]["ssid"])
    assert "".join(map(str, phases)) == vector["burst"]["d8psk_phases_ramp_up_to_ramp_down"]


def test_every_single_error_in_the_training_sequence_has_its_own_syndrome():
    syndromes = {training_fec(f"{1 << bit:020b}") for bit in range(20)} | {f"{1 << bit:05b}" for bit in range(5)}
    assert len(syndromes - {"00000"}) == 25


@given(st.binary(min_size=1, max_size=222))
def test_parity_agrees_with_reedsolo(data):
    codec = reedsolo.RSCodec(nsym=6, nsize=255, fcr=120, prim=0x187, generator=2)
    assert reed_solomon_parity(data) == codec.encode(data.ljust(249, b"\0"))[:-7:-1]


@pytest.mark.parametrize(("size", "ssid"), [(0, 0), (223, 0), (10, 8), (10, -1)])
def test_what_no_slot_can_carry_is_refused(size, ssid):
    with pytest.raises(InputError):
        burst_bits(bytes(size), ssid)


def test_blocks_share_a_burst_while_they_fit():
    assert [len(data) for data in pack_bursts(map(bytes, (149, 73, 10, 213, 222)))] == [222, 10, 213, 222]
