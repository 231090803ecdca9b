"""A campaign's results, as JSON and as text."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from statistics import median
from typing import Any

from jlim_host.analysis.campaign.runs import FaultFreePeriod
from jlim_host.analysis.campaign.sweeps import SWEEPS
from jlim_host.analysis.campaign.trial import TIME_TO_ALERT_S, TrialResult
from jlim_host.sim.faults.fault import KINDS
from jlim_host.terminal import table

# An aircraft with no fix cannot be misled. So a campaign passes only if over this share of its runs had one.
_FEWEST_WITH_FIX = 0.5
_MOST_LISTED = 20  # runs that misled, in the text; the JSON has them all
_HEADING = (
    ("", "", "", "Smallest", "Largest", "Alert s,", "Broadcast", "Vertical", "Error", "Misled", "Station"),
    ("Kind", "Runs", "Unit", "detected", "missed", "median/max", "error m", "error m", "/ level", "s", "lost"),
)


def runs_record(results: Sequence[TrialResult]) -> dict[str, Any]:
    """The JSON of the runs with faults. Only kinds that the ground can always see count towards the verdict."""
    judged = [result for result in results if not SWEEPS[result.kind].why_unseen]
    levels_m = [result.onset_vpl_m for result in results if result.onset_vpl_m is not None]
    misled = [result.number for result in judged if result.misled]
    by_kind = {kind: [result for result in results if result.kind == kind] for kind in SWEEPS}
    return {
        "passed": not misled and len(levels_m) > _FEWEST_WITH_FIX * len(results),
        "runs": len(results),
        "runs_with_fix": len(levels_m),
        "median_onset_vpl_m": round(median(levels_m), 2) if levels_m else None,
        "runs_held_to_bar": len(judged),
        "long_runs": sum(result.long for result in results),
        "misled": misled,
        "kinds": {kind: _kind_record(kind, each) for kind, each in by_kind.items() if each},
        "results": [_result_record(result) for result in results],
    }


def runs_text(record: dict[str, Any]) -> str:
    """The table and the verdict, from the result of `runs_record`."""
    kinds, runs, misled = record["kinds"], record["runs"], record["misled"]
    unseen = {kind: each for kind, each in kinds.items() if each["unseen"]}
    rows = [_row(kind, each) for kind, each in kinds.items() if kind not in unseen]
    if unseen:
        rows += [("Outside the bar:", *[""] * (len(_HEADING[0]) - 1)), *(_row(*item) for item in unseen.items())]
    lines = [table([*_HEADING, *rows], right={1, *range(3, len(_HEADING[0]))}), ""]
    lines += [
        f"{kind}: {each['unseen']}. Misled in {each['misled']} of {each['runs']} runs." for kind, each in unseen.items()
    ]
    needless = sum(each["needlessly_lost"] for each in kinds.values())
    level = f", with a median VPL of {record['median_onset_vpl_m']:.1f} m" if record["runs_with_fix"] else ""
    lines += [
        f"The aircraft had a fix at the onset in {record['runs_with_fix']:,} of {runs:,} runs{level}.",
        f"Runs that went on until what was excluded could return: {record['long_runs']:,}.",
        f"Runs in which one fault stopped a station that still had enough receivers and satellites: {needless:,}.",
    ]
    for result in [result for result in record["results"] if result["number"] in misled][:_MOST_LISTED]:
        faults = " and ".join(result["faults"])
        lines.append(f"  run {result['number']} misled for {result['misleading_s']:g} s: {faults} ({result['stage']})")
    if misled or record["passed"]:
        verdict = (
            f"an error exceeded its protection level for over {TIME_TO_ALERT_S:g} s "
            f"in {len(misled):,} of the {record['runs_held_to_bar']:,} runs held to that bar."
        )
    else:
        verdict = "the aircraft had a fix too seldom to prove anything. See why with jlim replay."
    return "\n".join([*lines, f"{'PASSED' if record['passed'] else 'FAILED'}: {verdict}"])


def fault_free_record(periods: Sequence[FaultFreePeriod]) -> dict[str, Any]:
    """The JSON of the fault-free hours, in which every alarm is a false one."""
    false_alarms = sum(len(period.alarms) for period in periods)
    return {
        "passed": not false_alarms,
        "hours": sum(period.hours for period in periods),
        "false_alarms": false_alarms,
        "spells": [asdict(period) for period in periods],
    }


def fault_free_text(record: dict[str, Any]) -> str:
    """The table and the verdict, from the result of `fault_free_record`."""
    rows: list[Sequence[object]] = [("Station", "Hours", "Broadcasting", "False alarms")]
    for period in record["spells"]:
        share = f"{100 * period['broadcasting'] / period['epochs']:.2f} %" if period["epochs"] else "-"
        reasons = Counter(alarm["reason"] for alarm in period["alarms"])
        alarms = ", ".join(f"{count} {reason}" for reason, count in reasons.items())
        rows.append((period["stage"], f"{period['hours']:g}", share, alarms or "none"))
    verdict = f"{record['false_alarms']:,} false alarms in {record['hours']:g} fault-free hours."
    return f"{table(rows, right=(1, 2))}\n\n{'PASSED' if record['passed'] else 'FAILED'}: {verdict}"


def _kind_record(kind: str, results: Sequence[TrialResult]) -> dict[str, Any]:
    sweep = SWEEPS[kind]
    unit = KINDS[sweep.fault_kind].unit if sweep.fault_kind else ""
    alerts_s = [result.alert_s for result in results if result.alert_s is not None]
    sizes = [(abs(result.faults[0].size), result.alert_s is not None) for result in results if unit]
    return {
        "runs": len(results),
        "runs_with_fix": sum(result.onset_vpl_m is not None for result in results),
        "unseen": sweep.why_unseen or None,
        "unit": unit or None,
        "detected": len(alerts_s),
        "smallest_detected": min((size for size, detected in sizes if detected), default=None),
        "largest_missed": max((size for size, detected in sizes if not detected), default=None),
        "median_alert_s": median(alerts_s) if alerts_s else None,
        "longest_alert_s": max(alerts_s, default=None),
        **{
            worst: round(max(getattr(result, worst) for result in results), 3)
            for worst in ("broadcast_error_m", "vertical_error_m", "error_over_level", "misleading_s")
        },
        "misled": sum(result.misled for result in results),
        "station_lost": sum(result.station_lost for result in results),
        "needlessly_lost": sum(result.needlessly_lost for result in results),
    }


def _result_record(result: TrialResult) -> dict[str, Any]:
    record = {key: round(value, 3) if isinstance(value, float) else value for key, value in vars(result).items()}
    return record | {"faults": [str(fault) for fault in result.faults]}


def _row(kind: str, each: dict[str, Any]) -> tuple[object, ...]:
    return (
        kind,
        each["runs"],
        each["unit"] or "-",
        *("-" if each[key] is None else f"{each[key]:g}" for key in ("smallest_detected", "largest_missed")),
        f"{each['median_alert_s']:g} / {each['longest_alert_s']:g}" if each["detected"] else "-",
        f"{each['broadcast_error_m']:.1f}",
        f"{each['vertical_error_m']:.1f}",
        f"{each['error_over_level']:.2f}",
        f"{each['misleading_s']:g}",
        each["station_lost"],
    )
