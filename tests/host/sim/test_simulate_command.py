import json
import tomllib
from pathlib import Path

import pytest

from jlim_host.commands import simulate
from jlim_host.sim import SCENARIOS, write_site


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_it_writes_a_labelled_site_and_says_what_to_do_next(jlim, tmp_path):
    folder = tmp_path / "new folder" / "site"
    status, out, _ = jlim("simulate", folder, "--duration", 5)
    site = tomllib.loads((folder / "site.toml").read_text())
    assert status == 0 and f"jlim replay '{folder}/site.toml'" in out
    assert site["site"]["simulated"] is True
    assert set(contents(folder)) == {"site.toml", *(receiver["source"] for receiver in site["receiver"])}


def test_json_names_the_files_and_the_runway(jlim, tmp_path):
    words = ("--scenario", "approach", "--duration", 5, "--rate", 2, "--receivers", 8, "--json")
    summary = json.loads(jlim("simulate", tmp_path, *words).out)
    assert sorted(map(Path, summary["files"])) == sorted(tmp_path.iterdir()) and len(summary["files"]) == 11
    assert (summary["epochs"], summary["runway"]["glide_path_deg"]) == (10, 3)
    header, *rows = (tmp_path / "trajectory.csv").read_text().splitlines()
    assert (header, len(rows)) == ("week,tow_s,x_m,y_m,z_m", 10)


def test_the_seed_decides_the_bytes(jlim, tmp_path):
    for folder, seed in ("a", 5), ("b", 5), ("c", 0):
        jlim("simulate", tmp_path / folder, "--duration", 5, "--seed", seed)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert contents(tmp_path / "a")["east.rtcm3"] != contents(tmp_path / "c")["east.rtcm3"]


def test_it_overwrites_nothing(jlim, tmp_path):
    (tmp_path / "west.rtcm3").write_bytes(b"mine")
    for target, complaint in (tmp_path, "already exists"), (tmp_path / "west.rtcm3", "not a folder"):
        status, _, err = jlim("simulate", target)
        assert status == 2 and f"west.rtcm3: {complaint}" in err
    assert contents(tmp_path) == {"west.rtcm3": b"mine"}


def test_an_interrupted_run_leaves_nothing(tmp_path):
    def interrupt(done):
        if done > 0.4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_site(SCENARIOS["clean"], tmp_path, interrupt)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    ("flag", "values"),
    [
        ("seed", ["-1"]),
        ("duration", ["0", "nan", "inf"]),
        ("rate", ["0", "3", "-1", "nan", "inf"]),
        ("receivers", ["0", "1", "9"]),
    ],
)
def test_bad_options_get_one_line_with_a_remedy(jlim, tmp_path, flag, values):
    for value in values:
        status, out, err = jlim("simulate", tmp_path / "site", f"--{flag}={value}")
        assert (status, out, err.count("\n")) == (2, "", 1) and flag in err and "; give " in err
    assert contents(tmp_path) == {}


def test_the_help_describes_every_scenario():
    assert [name for name in SCENARIOS if f"\n  {name} " not in simulate.__doc__] == []


def test_the_methods_visibly_differ_when_the_demo_is_replayed(jlim, tmp_path):
    status, out, _ = jlim("replay", write_site(SCENARIOS["demo"], tmp_path), "--json")
    epochs = [json.loads(line)["methods"] for line in out.splitlines()]
    assert (status, len(epochs)) == (0, SCENARIOS["demo"].epochs)

    def percent(level):
        for method in ("max_rx", "max_sv", "max_av", "max_rb"):
            levels_m = [(epoch[method] or {}).get(level) for epoch in epochs]
            yield 100 * sum(level_m is not None and level_m < 10 for level_m in levels_m) / len(epochs)

    rx, sv, av, _ = percent("vpl_m")
    assert rx + 1 < sv < av - 1 and av > 90
    rx, sv, av, rb = percent("vpl_1sv_m")
    assert rx + 1 < min(sv, av) and max(sv, av) < rb - 1
