"""Real receivers, kilometres from a real station, are never misled."""

import json

from support.sites import real_site, site_text


def verified(jlim, tmp_path, site, *user):
    (tmp_path / "vdb").write_text(jlim("replay", site, "--json").out)
    status, out, _ = jlim("verify", tmp_path / "vdb", *user, "--json")
    record = json.loads(out)
    assert (status, record["misleading"]) == (0, 0)
    return record


def test_a_moving_car_5_km_from_the_station(jlim, shared, tmp_path):
    data, site = shared / "data/users/kamakura-car", tmp_path / "site.toml"
    sources = dict.fromkeys("ab", data / "3034265G.21O")
    positions = dict.fromkeys("ab", (-3959400.631, 3385704.533, 3667523.111))
    site.write_text(site_text(sources, [data / "SEPT2650.21P"], positions, "[test]\nallow_same_source = true\n"))
    user = data / "SEPT265G.21O", "--trajectory", data / "truth.csv", "--navigation", data / "SEPT2650.21P"
    assert verified(jlim, tmp_path, site, *user)["compared"] >= 100


def test_a_fixed_receiver_20_km_from_the_upc_pair(jlim, shared, tmp_path):
    data = shared / "data/users/catalonia"
    user = (
        data / "GARR0770.10o.gz",
        "--ecef",
        4796983.54,
        160309.12,
        4187340.35,
        "--navigation",
        data / "brdc0770.10n.gz",
    )
    assert verified(jlim, tmp_path, real_site(shared, tmp_path, "upc"), *user)["compared"] >= 100
