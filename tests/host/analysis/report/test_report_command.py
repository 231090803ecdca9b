import csv
import io
import json
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from jlim.exm.methods import METHODS
from jlim_host.cli import main
from jlim_host.sim import SCENARIOS, write_site
from support.sites import real_site

MARKUP = r"<script>$\bad$ & 東"
FORMULA = "=1+1 <b>.toml"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "|"


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def report(folder, *words):
    with chdir(folder), redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(["report", "--json", *words])
    folder /= "jlim-report"
    page = Page(folder / "report.html")
    return SimpleNamespace(status=status, err=err.getvalue(), folder=folder, page=page, **json.loads(out.getvalue()))


def short_site(folder, duration_s):
    return write_site(replace(SCENARIOS["clean"], duration_s=duration_s), folder)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    return report(tmp_path_factory.mktemp("paper"))


@pytest.fixture(scope="module")
def several(tmp_path_factory):
    """A site with markup in its names, a missing one, and one too short ever to broadcast."""
    folder = tmp_path_factory.mktemp("several")
    site = short_site(folder, 130)
    (folder / FORMULA).write_text(site.read_text().replace('name = "north"', f"name = '{MARKUP}'"), encoding="utf-8")
    short_site(folder / "silent", 20)
    return report(folder, FORMULA, "missing<i>.toml", "silent/site.toml", f"./{FORMULA}", "--jobs", "2")


def test_the_papers_ordering_emerges(paper):
    epochs = rows(paper.folder / "epochs-1.csv")
    vpl_m, one_out_m = (
        np.array([[float(row[f"{method}_{level}"] or "inf") for row in epochs] for method in METHODS])
        for level in ("vpl_m", "vpl_1sv_m")
    )
    assert (vpl_m[METHODS.index("max_av")] <= vpl_m[:4] + 2e-6).all()
    assert (one_out_m[METHODS.index("max_rb")] <= one_out_m[:4] + 2e-6).all()
    for good, share in (vpl_m < 10, "available_percent"), (one_out_m < 10, "robust_percent"):
        assert (good[METHODS.index("max_all")] >= good).all()
        shares = [paper.sites[0]["methods"][method][share] for method in METHODS]
        assert shares == pytest.approx(100 * good.sum(axis=1) / paper.sites[0]["epochs"], abs=1e-4)
        assert shares[0] < min(shares[1:])


def test_the_page_is_whole_labelled_and_loads_nothing(paper):
    assert paper.status == 0
    assert "SIMULATED data. These percentages are not the paper's" in paper.page.text
    worst = paper.sites[0]["methods"]["max_rx"]
    assert f"Max_Rx|{worst['available_percent']:.1f}|{worst['robust_percent']:.1f}|82.4|58.1|" in paper.page.text
    assert "below the Category I rate" in paper.page.text
    assert len(paper.page.addresses) == 7
    assert all(address.startswith("data:image/png;base64,") for address in paper.page.addresses)
    assert sorted(path.name for path in paper.folder.iterdir()) == sorted(Path(file).name for file in paper.files)
    assert (paper.folder / "methods-1.png").stat().st_size < 120_000


def test_the_aircrafts_level_is_in_the_json_the_sheet_and_the_page(paper):
    (point,), epochs = paper.sites[0]["aircraft"], rows(paper.folder / "epochs-1.csv")
    vpl_m, station_m = (
        np.array([float(row[key] or "inf") for row in epochs]) for key in ("aircraft_1_vpl_m", "broadcast_vpl_m")
    )
    guided = np.isfinite(vpl_m)
    assert (guided == np.isfinite(station_m)).all() and (vpl_m[guided] > station_m[guided]).all()
    assert point["available_percent"] == pytest.approx(100 * np.sum(vpl_m < 10) / paper.sites[0]["epochs"], abs=1e-4)
    assert point["median_vpl_m"] == pytest.approx(np.median(vpl_m[guided]), abs=1e-3)
    by_orbit = sum(row["aircraft_1_term"] == "ephemeris" for row in epochs)
    assert point["term_percent"]["ephemeris"] == pytest.approx(100 * by_orbit / guided.sum(), abs=1e-4)
    assert f"1 km out|10|{point['available_percent']:.1f} %|{point['median_vpl_m']:.2f}|" in paper.page.text


def test_differences_and_changes_add_up(paper):
    methods = paper.sites[0]["methods"]
    for figures in methods.values():
        assert sum(figures["vpl_1sv_difference_percent"].values()) == pytest.approx(100, abs=0.001)
    assert methods["max_all"]["vpl_difference_percent"]["below_0"] > 0
    causes = [methods["broadcast"][f"{cause}_changes_per_hour"] for cause in ("failed_channel", "needed", "free")]
    assert sum(causes) == pytest.approx(methods["broadcast"]["changes_per_hour"], abs=0.001)


def test_a_real_pair_agrees_with_replay(shared, tmp_path, jlim):
    site = real_site(shared, tmp_path, "geonet")
    records = [json.loads(line) for line in jlim("replay", site, "--json").out.splitlines()]
    result = jlim("report", site, "-o", tmp_path / "out")
    assert result.status == 0
    epochs = rows(tmp_path / "out" / "epochs-1.csv")
    sets = [record["selected"] or {"vpl_m": 0, "satellites": []} for record in records]
    assert [float(row["broadcast_vpl_m"] or 0) for row in epochs] == pytest.approx([each["vpl_m"] for each in sets])
    sent = [each["satellites"] for each in sets if each["satellites"]]
    assert sum(row["broadcast_changed"] == "1" for row in epochs) == sum(map(list.__ne__, sent, sent[1:])) > 0
    assert [set(row["excluded"].split()) for row in epochs] == [{x["reason"] for x in r["excluded"]} for r in records]
    assert "SIMULATED" not in result.out + Page(tmp_path / "out" / "report.html").text


def test_a_bad_site_does_not_lose_the_others(several):
    assert several.status == 2
    assert [site["number"] for site in several.sites] == [1, 3]
    (failure,) = several.failed
    assert failure["error"].startswith("missing<i>.toml: cannot read")
    assert failure["error"] in several.err and failure["error"] in several.page.text
    assert "The 2 simulated sites together" in several.page.text
    assert len(rows(several.folder / "summary.csv")) == 12


def test_names_stay_text(several):
    assert MARKUP in several.page.text and FORMULA in several.page.text
    assert not {"script", "b", "i"} & set(several.page.tags)
    assert rows(several.folder / "summary.csv")[0]["source"] == f"'{FORMULA}"


def test_a_site_that_never_broadcasts(several):
    silent = several.sites[1]
    assert silent["methods"]["broadcast"]["available_percent"] == 0
    assert silent["methods"]["max_rx"]["vpl_difference_percent"]["neither"] == 100
    assert silent["excluded"]["filling"] > 0
    assert several.page.text.count("never broadcast a correction") == 1


def test_nothing_is_replaced_unasked(tmp_path, jlim):
    site, mine = short_site(tmp_path / "site", 1), tmp_path / "summary.csv"
    mine.write_text("mine")
    refused = jlim("report", site, "-o", tmp_path)
    assert (refused.status, mine.read_text()) == (2, "mine") and "--force" in refused.err
    assert (jlim("report", "missing.toml", "-o", tmp_path, "--force").status, mine.read_text()) == (2, "mine")
    assert "Give -o a folder" in jlim("report", site, "-o", mine, "--force").err
    assert jlim("report", site, "-o", tmp_path, "--force").status == 0
    assert rows(mine)[0]["epochs"] == "1"


@pytest.mark.parametrize(("words", "message"), [(["a.toml"], "a.toml: cannot read"), (["--jobs", "0"], "1 or more")])
def test_a_failed_run_leaves_nothing(tmp_path, jlim, words, message):
    result = jlim("report", *words, "-o", tmp_path / "out")
    assert (result.status, result.out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in result.err


def test_bare_captures_take_a_date(tmp_path, jlim):
    write_site(replace(SCENARIOS["clean"], duration_s=5), tmp_path)
    words = tmp_path / "north.rtcm3", tmp_path / "east.rtcm3", "--date", "2004-05-17", "-o", tmp_path / "out", "--json"
    assert json.loads(jlim("report", *words).out)["sites"][0]["first"]["week"] == 2295 - 1024


def test_a_recording_belongs_to_the_site_file_before_it(tmp_path, jlim):
    for name in "alone", "data":
        (tmp_path / name).mkdir()
    with chdir(tmp_path):
        result = jlim("report", "alone", "a.toml", "data", "b.toml", "--jobs", "1")
    assert [line.split(": ")[1] for line in result.err.splitlines() if "jlim: " in line] == [
        "alone",
        "a.toml",
        "b.toml",
    ]
