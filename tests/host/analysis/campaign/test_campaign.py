import json
from dataclasses import replace
from typing import get_args

import pytest

from jlim.settings import Monitor
from jlim_host.analysis.campaign import summary
from jlim_host.analysis.campaign.runs import Campaign, fault_runs
from jlim_host.analysis.campaign.sweeps import SWEEPS
from support.sites import real_site

ON_ONE_SATELLITE = ("code_step", "code_ramp", "cycle_slip", "clock_acceleration")


@pytest.fixture(scope="module")
def results():
    """One run of every kind, on a station with two receivers."""
    return list(fault_runs(Campaign(runs=len(SWEEPS))))


def test_no_kind_of_fault_misleads_the_aircraft(results):
    record = summary.runs_record(results)
    assert record["passed"] and record["misled"] == []
    assert list(record["kinds"]) == list(SWEEPS)
    assert record["runs_with_fix"] == len(results)
    assert record["median_onset_vpl_m"] < 10  # bounds so wide that nobody could land would prove little
    assert sum(kind["detected"] for kind in record["kinds"].values()) > len(results) / 2
    json.dumps(record, allow_nan=False)


def test_with_two_receivers_a_fault_on_one_satellite_spares_the_station(results):
    caught = [each for each in results if each.faults[0].satellite and len(each.faults) == 1 and each.reason]
    assert len(caught) >= 5 and all(each.stage.startswith("2 receivers") for each in caught)
    assert not [each for each in caught if each.station_lost]
    assert all(each.station_lost for each in results if each.kind == "death")


def test_unseen_threats_are_reported_but_do_not_count_towards_the_verdict(results):
    def verdict(kind):
        changed = [replace(each, misleading_s=3.5) if each.kind == kind else each for each in results]
        return summary.runs_text(summary.runs_record(changed))

    assert "before the station's. Misled in 1 of 1 runs." in verdict("front") and "PASSED" in verdict("front")
    assert "run 0 misled for 3.5 s: code_step:" in verdict("code_step") and "FAILED" in verdict("code_step")


def test_an_aircraft_with_no_fix_proves_nothing(results):
    record = summary.runs_record([replace(each, onset_vpl_m=None) for each in results])
    assert not record["passed"] and "too seldom" in summary.runs_text(record)


def test_the_campaign_fails_with_the_monitors_off(jlim, tmp_path):
    jlim("simulate", tmp_path, "--scenario", "clean", "--duration", 330, "--receivers", 2)
    site = tmp_path / "site.toml"
    words = "campaign", "--site", site, "--runs", 6, "--kind", "satellite_code_step", "--kind", "clock_acceleration"
    assert jlim(*words).status == 0
    site.write_text(f"{site.read_text()}\n[monitors]\noff = {json.dumps(get_args(Monitor))}\n")
    done = jlim(*words)
    assert done.status == 1 and "FAILED: an error exceeded its protection level" in done.out


def test_faults_in_a_real_pair_mislead_nobody(jlim, shared, tmp_path):
    kinds = [word for kind in ON_ONE_SATELLITE for word in ("--kind", kind)]
    done = jlim("campaign", "--site", real_site(shared, tmp_path, "stromlo"), "--runs", 8, "--json", *kinds)
    record = json.loads(done.out)
    assert done.status == 0 and not record["simulated"] and record["faults"]["runs_with_fix"] == 8
    assert sum(kind["detected"] for kind in record["faults"]["kinds"].values()) >= 4
    assert not any(kind["station_lost"] for kind in record["faults"]["kinds"].values())


def test_results_do_not_depend_on_the_jobs(monkeypatch):
    monkeypatch.setattr("jlim_host.analysis.campaign.runs._RUNS_ON_SIMULATED", 1)
    campaign = Campaign(runs=2, kinds=("freeze",))
    assert list(fault_runs(campaign, jobs=2)) == list(fault_runs(campaign, jobs=1))


def test_false_alarms_are_counted(jlim, monkeypatch):
    done = jlim("campaign", "--fault-free", 0.1)
    assert done.status == 0 and "0 false alarms in 0.1 fault-free hours" in done.out and "100.00 %" in done.out
    monkeypatch.setattr("jlim.monitors.consistency.B_SIGMAS", 0.3)
    done = jlim("campaign", "--fault-free", 0.1)
    assert done.status == 1 and "b_value" in done.out


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--runs", 0], "Give 1 or more"),
        (["--seed", -1], "Give 0 or more"),
        (["--fault-free", "nan"], "hours"),
        (["--fault-free", 1, "--site", "site.toml"], "jlim replay"),
        (["--site", "missing.toml"], "cannot read"),
    ],
)
def test_bad_usage(jlim, words, said):
    done = jlim("campaign", *words)
    assert done.status == 2 and said in done.err


def test_captures_too_short_are_refused(jlim, tmp_path):
    jlim("simulate", tmp_path, "--duration", 200)
    done = jlim("campaign", "--site", tmp_path / "site.toml")
    assert done.status == 2 and "too short" in done.err
