"""Every public RINEX file: its published counts, and all its fields against readers that we did not write."""

import warnings

import hatanaka
import numpy as np
import pyrtklib
import pytest

from host.data.rinex.samples import fingerprints, read
from jlim.gnss.observation import (
    CARRIER_M,
    CN0_DBHZ,
    DOPPLER_HZ,
    LOST_LOCK,
    PSEUDORANGE_M,
    AntennaPosition,
)
from jlim.gnss.systems import GPS, L1CA, L2, L2C, L2P
from jlim.gnss.time import GpsTime

# The epochs that each file is known to have, and whether its strengths are C/N0.
OBSERVATIONS = {
    "rinex/14601736.18o": (3, False),
    "rinex/ACOR*.crx": (25, True),
    "rinex/ACOR*.rnx": (25, True),
    "rinex/GRAS*": (900, True),
    "rinex/KMS3*.crx": (19, False),
    "rinex/KOSG0010.95O": (3, False),
    "rinex/P433*": (70, True),
    "rinex/ac660270.18o.Z": (23, True),
    "rinex/delf0010.21d": (105, True),
    "rinex/delf0010.21o": (105, True),
    "rinex/demo.10o": (2, False),
    "rinex/seat0440.16d.Z": (298, True),
    "sites/galway/glw1277m.18o": (720, False),
    "sites/geonet/07590920.05o": (120, False),
    "sites/geonet/30400920.05o": (120, False),
    "sites/upc/UPC1*": (3600, False),
    "sites/upc/UPC2*": (3600, False),
    "sites/wettzell/WTZR*": (120, True),
    "sites/wettzell/WTZZ*": (120, True),
    "anomalies/halloween-2003/amc23030.03o.gz": (2881, False),
    "anomalies/halloween-2003/garl3020.03o.gz": (2878, False),
    "anomalies/halloween-2003/garl3030.03o.gz": (2878, False),
}
NAVIGATION = [
    "rinex/14601736.18n",
    "rinex/brdc2420.18n.gz",
    "rinex/cbw10010.21n.gz",
    "sites/galway/glw1277m.18n",
    "sites/geonet/07590920.05n",
    "sites/geonet/30400920.05n",
    "sites/upc/brdc0770.11n",
    "sites/wettzell/ESBC*",
    "anomalies/halloween-2003/brdc3020.03n.gz",
    "anomalies/halloween-2003/brdc3030.03n.gz",
    "anomalies/unhealthy/brdc1820.10n",
    "rinex/KMS3*MN.rnx.gz",
]
RTKLIB_NAMES = {
    "af0_s": "f0", "af1_sps": "f1", "af2_sps2": "f2", "eccentricity": "e", "m0_rad": "M0", "delta_n_radps": "deln",
    "omega0_rad": "OMG0", "omega_dot_radps": "OMGd", "perigee_rad": "omg", "i0_rad": "i0", "i_dot_radps": "idot",
    "cuc_rad": "cuc", "cus_rad": "cus", "cic_rad": "cic", "cis_rad": "cis", "crc_m": "crc", "crs_m": "crs",
    "iode": "iode", "health": "svh", "ura_index": "sva",
}  # fmt: skip


def find(shared, pattern):
    (path,) = (shared / "data").glob(pattern)
    return path


def unpacked(path, tmp_path):
    plain = tmp_path / "plain.rnx"
    plain.write_bytes(hatanaka.decompress(path.read_bytes()))
    return plain


def by_rtklib(plain, options=""):
    observations, navigation = pyrtklib.obs_t(), pyrtklib.nav_t()
    assert pyrtklib.readrnx(str(plain), 1, f"-SYS=G {options}", observations, navigation, pyrtklib.sta_t()) == 1
    return observations, navigation


def gps_time(time):
    return GpsTime(0, 0.0) + (time.time - 315_964_800) + time.sec


@pytest.mark.parametrize("pattern", OBSERVATIONS)
def test_observations_agree_with_rtklib(shared, tmp_path, pattern):
    path = find(shared, pattern)
    reading = read(path)
    epochs, has_cn0 = OBSERVATIONS[pattern]
    assert (len(reading.observations), reading.bad_frames) == (epochs, 0)
    ours = np.array([observation.values for observation in reading.observations])
    assert np.isfinite(ours[:, CN0_DBHZ]).any() == has_cn0

    records, _ = by_rtklib(unpacked(path, tmp_path), "-GL1C -GL2W")
    index_of = {round(o.time - GpsTime(0, 0.0), 4): index for index, o in enumerate(reading.observations)}
    theirs = np.zeros((epochs, 5, 2, 32))
    for record in map(records.data.__getitem__, range(records.n)):
        time, parts = record.time, (record.P, record.L, record.D, record.SNR, record.LLI)
        index = index_of[round(time.time - 315_964_800 + time.sec, 4)]
        theirs[index, :, :, record.sat - 1] = [(part[0], part[1]) for part in parts]
        if pyrtklib.code2obs(record.code[1]) == "2X":  # RTKLIB keeps one signal to a band: C2 where P2 is blank
            ours[index, :, L2P, record.sat - 1] = ours[index, :, L2C, record.sat - 1]

    for signal in (L1CA, L2P):
        mine, given = np.nan_to_num(ours[:, :, signal]), theirs[:, :, signal]
        np.testing.assert_array_equal(mine[:, PSEUDORANGE_M], given[:, 0])
        np.testing.assert_array_equal(mine[:, CARRIER_M], given[:, 1] * GPS.signals[signal].band.wavelength_m)
        np.testing.assert_allclose(mine[:, DOPPLER_HZ], given[:, 2], atol=1e-3)
        np.testing.assert_allclose(mine[:, CN0_DBHZ], given[:, 3] / 1000 * has_cn0, atol=1e-3)
        np.testing.assert_array_equal(mine[:, LOST_LOCK], given[:, 4] % 2)


def test_l2c_agrees_with_georinex(shared):
    import georinex

    path = find(shared, "rinex/ACOR*.rnx")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = georinex.load(path, use="G", meas=["C2S", "L2S", "S2S"])
    columns = [int(name[1:]) - 1 for name in theirs.sv.values]
    ours = np.array([observation.values[:, L2C, columns] for observation in read(path).observations])
    assert np.isfinite(ours[:, PSEUDORANGE_M]).sum() > 100
    np.testing.assert_array_equal(ours[:, PSEUDORANGE_M], theirs.C2S)
    np.testing.assert_array_equal(ours[:, CARRIER_M], theirs.L2S * L2.wavelength_m)
    np.testing.assert_array_equal(ours[:, CN0_DBHZ], theirs.S2S)


@pytest.mark.parametrize("pattern", NAVIGATION)
def test_ephemerides_agree_with_rtklib(shared, tmp_path, pattern):
    path = find(shared, pattern)
    plain = unpacked(path, tmp_path)
    if "KMS3" in pattern:  # RTKLIB stops at RINEX 3, whose records are the same less their ">" lines
        head, *records = plain.read_text().split("\n> ")
        gps = [record.partition("\n")[2] for record in records if record.startswith("EPH G")]
        plain.write_text("\n".join([head.replace("4.00", "3.05"), *gps, ""]))
    reading = read(path)
    _, navigation = by_rtklib(plain)
    assert (len(reading.ephemerides), reading.bad_frames) == (navigation.n, 0)
    assert navigation.n > 0
    for index, ours in enumerate(reading.ephemerides):
        theirs = navigation.eph[index]
        assert {name: getattr(ours, name) for name in RTKLIB_NAMES} == {
            name: getattr(theirs, other) for name, other in RTKLIB_NAMES.items()
        }
        assert (ours.prn, ours.toe, ours.toc) == (theirs.sat, gps_time(theirs.toe), gps_time(theirs.toc))
        assert (ours.sqrt_a**2, ours.tgd_s) == (pytest.approx(theirs.A, rel=1e-15), theirs.tgd[0])
        assert ours.iodc == (theirs.iodc if theirs.iodc < 1024 else theirs.iode)
        assert ours.transmitted in (None, gps_time(theirs.ttr))


@pytest.mark.parametrize("twins", [("delf0010.21d", "delf0010.21o"), ("ACOR*.crx", "ACOR*.rnx")])
def test_hatanaka_gives_the_same_as_its_plain_twin(shared, twins):
    packed, plain = (fingerprints(read(find(shared, f"rinex/{name}"))) for name in twins)
    assert packed == plain


@pytest.mark.parametrize(
    ("pattern", "first", "position_m"),
    [
        ("sites/upc/UPC2*", GpsTime(1575, 363600), (4789031.33, 176583.40, 4195015.11)),
        ("sites/geonet/3040*o", GpsTime(1316, 518400), (-3978242.43, 3382841.17, 3649902.77)),
    ],
)
def test_start_and_position(shared, pattern, first, position_m):
    position, observation, *_ = read(find(shared, pattern)).messages
    assert isinstance(position, AntennaPosition)
    assert position.ecef_m == pytest.approx(position_m, abs=0.01)
    assert observation.time == first


@pytest.mark.parametrize("name", ["amc23030.03o.gz", "garl3020.03o.gz"])
def test_strengths_in_a_receivers_own_unit_are_announced(shared, name):
    assert "not in dB-Hz" in read(find(shared, f"anomalies/halloween-2003/{name}")).notices
