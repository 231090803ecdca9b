"""The report's tables as rows of plain text, the first being the heading."""

from collections.abc import Sequence

from jlim.reasons import EXPLANATIONS, Reason
from jlim_host.analysis.report.analysis import Analysis
from jlim_host.analysis.report.series import BROADCAST, CAUSES, SET_TITLES, SETS, Change
from jlim_host.analysis.report.statistics import APPROACH_S, BASELINES, Counts
from jlim_host.analysis.report.text import tenths

Rows = list[list[str]]

PAPER = "  in the paper"  # An indented row belongs to the one above it.

# The paper's figures are in per cent of its two hours of real data. Its Table 5 gives (available, robust).
_PAPER_SHARES = {"max_rx": (82.4, 58.1), "max_sv": (87.2, 59.5), "max_av": (88.5, 61.5), "max_rb": (88.5, 64.9)}
# Its Tables 3 and 4 give the six bins from 0 to 4+.
_PAPER_DIFFERENCES = {
    "vpl": {
        "max_rx": (75.5, 14.8, 3.6, 0.0, 0.2, 5.9),
        "max_sv": (30.1, 67.9, 0.1, 0.3, 0.0, 1.6),
        "max_rb": (79.9, 19.5, 0.0, 0.3, 0.0, 0.4),
    },
    "vpl_1sv": {
        "max_rx": (63.8, 9.3, 10.5, 0.6, 0.5, 15.3),
        "max_sv": (47.1, 49.7, 1.6, 0.0, 0.1, 1.5),
        "max_av": (80.2, 13.5, 2.0, 0.5, 0.0, 3.8),
    },
}


def shares(counts: Counts) -> Rows:
    """How often each set was available and robust, beside the paper's Table 5."""
    rows = [["Method", "Available (%)", "Robust (%)", "Paper: available (%)", "Paper: robust (%)"]]
    for name, each in counts.record().items():
        figures = each["available_percent"], each["robust_percent"], *_PAPER_SHARES.get(name, (None, None))
        rows.append([SET_TITLES[name], *map(tenths, figures)])
    return rows


def differences(counts: Counts, level: str) -> Rows:
    """How far each set's `level` ("vpl" or "vpl_1sv") was from its baseline's, beside the paper's Table 3 or 4."""
    rows = [["Difference (m)", "below 0", "0", "(0, 1]", "(1, 2]", "(2, 3]", "(3, 4]", "4+", "neither"]]
    for name, each in counts.record().items():
        if name != BASELINES[level]:
            title = f"{SET_TITLES[name]} − {SET_TITLES[BASELINES[level]]}"
            rows.append([title, *map(tenths, each[f"{level}_difference_percent"].values())])
        if paper := _PAPER_DIFFERENCES[level].get(name):
            rows.append([PAPER, *map(tenths, (None, *paper, None))])
    return rows


def steadiness(counts: Counts) -> Rows:
    """How often each set changed, and how many approaches it was available throughout."""
    record = counts.record()
    rows = [["Method", "Set changes per hour", f"{APPROACH_S:g} s approaches available (%)"]]
    rows += [
        [SET_TITLES[name], tenths(each["changes_per_hour"]), tenths(each["approaches_percent"])]
        for name, each in record.items()
    ]
    causes = {
        Change.FAILED: "forced: a held channel failed",
        Change.NEEDED: "forced: to stay available or robust",
        Change.UNCHECKED: "forced: an unchecked satellite was left out",
        Change.FREE: "free",
    }
    return rows + [
        [f"  {text}", tenths(record[BROADCAST][f"{CAUSES[cause]}_changes_per_hour"]), ""]
        for cause, text in causes.items()
    ]


def exclusions(analysis: Analysis) -> Rows:
    """A row for each reason that left a channel out or raised an alarm."""
    counts, total = analysis.channel_epochs, sum(analysis.channel_epochs.values())
    rows = [["Reason", "Channel-epochs", "Share (%)", "Alarms raised", "Meaning"]]
    for reason in Reason:
        if reason != Reason.PASSED and (reason in counts or reason in analysis.alarms):
            count, alarms = counts.get(reason, 0), str(analysis.alarms.get(reason, ""))
            rows.append([reason.label, f"{count:,}", tenths(100 * count / total), alarms, EXPLANATIONS[reason].text])
    return rows


def sites(analyses: Sequence[Analysis], share: str) -> Rows:
    """Every site's `share`, which is a key of a set's record."""
    rows = [["Site", "Hours", "VAL (m)", *(SET_TITLES[name] for name in SETS)]]
    for each in analyses:
        figures = (tenths(record[share]) for record in each.counts.record().values())
        rows.append([title(each), f"{each.counts.hours:.2f}", f"{each.site.exm.val_m:g}", *figures])
    return rows


def title(analysis: Analysis) -> str:
    return f"{analysis.job.number}. {analysis.job.source}{' (SIMULATED)' if analysis.site.simulated else ''}"
