"""The report's HTML page. It loads nothing and runs nothing. Every text goes through `_tag`, which escapes it."""

import base64
from collections.abc import Collection, Iterator, Sequence
from html import escape

from jlim import __version__
from jlim.exm.methods import TITLES
from jlim_host.analysis.aircraft_summary import aircraft_rows
from jlim_host.analysis.report import tables
from jlim_host.analysis.report.analysis import Analysis, Failure
from jlim_host.analysis.report.statistics import APPROACH_S, Counts
from jlim_host.analysis.report.text import printable, tenths

_HTML_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h2 { border-bottom: 2px solid #222; margin-top: 2.5rem }
h3 { margin: 2rem 0 .5rem }
figure { margin: 1rem 0; overflow-x: auto; break-inside: avoid }
figcaption, footer { font-size: .87em; color: #444; margin-top: .4rem }
img { width: 100%; display: block }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-top: 1px solid #ddd }
th { border-top: 0; border-bottom: 1.5px solid #222; vertical-align: bottom }
.text { text-align: left }
th:not(.text) { min-width: 2.6em }
td a { display: block; min-width: 7rem; overflow-wrap: anywhere }
.under td { font-style: italic; color: #555; border-top: 0; padding-top: 0 }
.under td:first-child { padding-left: 1.8rem }
.warning { border: 2px solid #D55E00; padding: .5rem .8rem }
a { color: #0072B2 }
@page { margin: 15mm }
@media print { body { font-size: 9.5pt; margin: 0; max-width: none } h2, h3 { break-after: avoid }
  section + section { break-before: page } figure { overflow: visible } th, td { padding: .15rem .4rem } }
</style>"""

SIMULATED = "SIMULATED data. These percentages are not the paper's, and say nothing of any real site."

_INTRODUCTION = (
    "This page repeats the analysis of “the paper”: Koenig, Rife, Pullen and Enge, “Optimizing Channel Selection for "
    "the JPALS' Land-based Integrity Monitor”. "
    "Corrections come from a set of channels, each one a satellite on a receiver. The paper's four methods choose a "
    "common set: Max_Rx the one with most receivers, Max_SV most satellites, Max_AV the lowest vertical protection "
    "level (VPL), and Max_RB the lowest with the worst one satellite out (VPL_1SV). Max_All may also use every good "
    "channel. Broadcast is the set that went out: that of the site's method, after any hysteresis."
)
_SHARES_CAPTION = (
    "The paper's Table 5. Available means a VPL below the alert limit (VAL), and robust a VPL_1SV below it. Start-up "
    "is included. The paper's figures come from two hours of other data, at a VAL of 10 m: compare the order only."
)
_INFINITE_NOTE = (
    " In per cent of epochs. No set, or a geometry with no solution, counts as infinite: under 4+ if only the method's "
    "level is, below 0 if only the baseline's is, and under neither if both are. Max_All and the broadcast can be "
    "below the baseline, which is the best common set only."
)
_MARGIN_NOTE = " Higher is better, and 0 means no set or no solution. Where epochs share a pixel, the worst is drawn."
_STEADINESS_CAPTION = (
    "A set is its channels. The indented rows split the broadcast's changes. An approach starts at every epoch and "
    "must be available throughout; a hole in the data or an epoch with one receiver breaks it."
)
_AIRCRAFT_CAPTION = (
    "The VPL that an aircraft would compute from the broadcast, at each approach's decision point, at each pad or at "
    "the stated distance. It adds the troposphere and the ionosphere to the station's, and is the largest of three "
    "terms: H0 (no fault), H1 (one receiver wrong) and ephemeris (one orbit wrong). Available includes start-up; the "
    "other figures are of the epochs with guidance."
)
_CAPTIONS = {
    "aircraft": "The aircraft's VPL against time. Lower is better. The top edge means no guidance, or a level off the "
    "scale. Where epochs share a pixel, the worst is drawn.",
    "strips": "Availability and robustness against time, as in the paper's Figures 7 and 10. One bad epoch is enough "
    "to darken a column, so the strips can look worse than their percentages. White is no data from two receivers.",
    "vpl": f"Γ_AV against time, as in the paper's Figures 5 and 6. Above 1 is available.{_MARGIN_NOTE}",
    "vpl_1sv": f"Γ_RB against time, as in the paper's Figures 8 and 9. Above 1 is robust.{_MARGIN_NOTE}",
    "sky": "The satellites' tracks, with the zenith in the middle. Each name stands where its satellite was last seen.",
    "b_values": "The B-values of the broadcast set, to 1 cm, with the widest threshold in force at each elevation. "
    "Thresholds are tighter after an alarm. A channel that broke one is not here, but among the exclusions.",
    "exclusions": "When any channel of a tracked satellite was left out, by reason.",
}


def page(analyses: Sequence[Analysis], failures: Sequence[Failure]) -> str:
    title = f"jlim report: {analyses[0].site.id if len(analyses) == 1 else f'{len(analyses)} sites'}"
    parts = [_HTML_HEAD, _tag("title", title), "</head><body>", _tag("h1", title), _tag("p", _INTRODUCTION)]
    parts += [_tag("p", f"Site {each.job.number} is left out. {each.message}", "warning") for each in failures]
    if len(analyses) > 1:
        parts += ["<section>", *_together(analyses), "</section>"]
    for analysis in analyses:
        parts += [f'<section id="site-{analysis.job.number}">', *_site(analysis), "</section>"]
    return "\n".join([*parts, _tag("footer", f"Made by jlim {__version__}, which is not certified."), "</body></html>"])


def _together(analyses: Sequence[Analysis]) -> Iterator[str]:
    """The section that compares the sites. Real and simulated ones are never added together."""
    yield _tag("h2", "All sites")
    links = [f"#site-{each.job.number}" for each in analyses]
    for heading, share in (
        ("Available (%)", "available_percent"),
        ("Robust (%)", "robust_percent"),
        (f"{APPROACH_S:g} s approaches available throughout (%)", "approaches_percent"),
        ("Set changes per hour", "changes_per_hour"),
    ):
        yield _tag("h3", heading) + _table(tables.sites(analyses, share), links=links)
    for kind, simulated in ("real", False), ("simulated", True):
        group = [each.counts for each in analyses if each.site.simulated == simulated]
        if len(group) > 1:
            counts = Counts.total(group)
            yield _tag("h3", f"The {len(group)} {kind} sites together")
            yield _tag(
                "p", f"Each of the {counts.epochs:,} epochs counts once, so a site with faster data weighs more."
            )
            yield _tag("p", SIMULATED, "warning") if simulated else ""
            yield _table(tables.shares(counts), _SHARES_CAPTION)
            yield from (_differences(counts, level) for level in ("vpl", "vpl_1sv"))
            yield _table(tables.steadiness(counts), _STEADINESS_CAPTION)


def _site(analysis: Analysis) -> Iterator[str]:
    counts = analysis.counts
    yield _tag("h2", tables.title(analysis))
    if analysis.site.simulated:
        yield _tag("p", SIMULATED, "warning")
    yield _tag("p", _facts(analysis))
    if analysis.run:
        yield _tag("p", f"Recording: {analysis.run_text}.")
    if not analysis.broadcasts:
        yield _tag("p", "This station never broadcast a correction. The exclusions below say why.", "warning")
    if analysis.notices:
        yield _tag("h3", "The station's notices")
        yield f"<ul>{''.join(_tag('li', notice) for notice in analysis.notices)}</ul>"
    yield _tag("h3", "Summary") + _table(tables.shares(counts), _SHARES_CAPTION) + _figure(analysis, "strips")
    caption = f"{_AIRCRAFT_CAPTION} The aircraft flies at {analysis.site.exm.aircraft_speed_mps:g} m/s."
    yield _tag("h3", "The aircraft's level") + _table(aircraft_rows(analysis.aircraft), caption, text_columns=(0, 5))
    yield _figure(analysis, "aircraft")
    yield _tag("h3", "Availability") + _figure(analysis, "vpl") + _differences(counts, "vpl")
    yield _tag("h3", "Robustness") + _figure(analysis, "vpl_1sv") + _differences(counts, "vpl_1sv")
    yield _tag("h3", "Steadiness") + _table(tables.steadiness(counts), _STEADINESS_CAPTION)
    yield _tag("h3", "Sky") + _figure(analysis, "sky")
    yield _tag("h3", "B-values") + (_figure(analysis, "b_values") or _tag("p", "None, since no set was broadcast."))
    yield _tag("h3", "Exclusions") + _figure(analysis, "exclusions")
    rows = tables.exclusions(analysis)
    yield _table(rows, text_columns=(0, 4)) if len(rows) > 1 else _tag("p", "None.")


def _facts(analysis: Analysis) -> str:
    site, epochs = analysis.site, analysis.counts.epochs
    lone = f" The other {analysis.lone_epochs:,} are left out of the plots and percentages."
    return (
        f"Site {site.id}, with receivers {', '.join(site.names)}, from {analysis.first} to {analysis.last} GPS time. "
        f"Two or more of them reported at {epochs:,} epochs.{lone if analysis.lone_epochs else ''} "
        f"Corrections went out in {tenths(100 * analysis.broadcasts / epochs)} % of epochs. "
        f"The method is {TITLES[site.exm.method]}, with{'' if site.exm.hysteresis else 'out'} hysteresis. "
        f"VAL {site.exm.val_m:g} m. Every epoch is in {analysis.job.epochs_file}."
    )


def _differences(counts: Counts, level: str) -> str:
    what = (
        "VPL less Max_AV's: the paper's Table 3." if level == "vpl" else "VPL_1SV less Max_RB's: the paper's Table 4."
    )
    return _table(tables.differences(counts, level), what + _INFINITE_NOTE)


def _figure(analysis: Analysis, name: str) -> str:
    if name not in analysis.images:
        return ""
    data, caption = base64.b64encode(analysis.images[name]).decode(), _CAPTIONS[name]
    image = f'<img alt="{escape(caption.partition(".")[0])}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}{_tag('figcaption', caption + ' Simulated data.' * analysis.site.simulated)}</figure>"


def _table(
    rows: tables.Rows, caption: str = "", text_columns: Collection[int] = (0,), links: Sequence[str] = ()
) -> str:
    """The first row is the heading. With `links`, the first cell of each other row becomes a link."""
    lines = []
    for number, row in enumerate(rows):
        cells = [_tag("td" if number else "th", cell, "text" * (i in text_columns)) for i, cell in enumerate(row)]
        if number and links:
            cells[0] = f'<td class="text"><a href="{links[number - 1]}">{_tag("span", row[0])}</a></td>'
        lines.append(('<tr class="under">' if row[0].startswith(" ") else "<tr>") + "".join(cells) + "</tr>")
    return f"<figure><table>{''.join(lines)}</table>{_tag('figcaption', caption) if caption else ''}</figure>"


def _tag(name: str, text: str, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(printable(text))}</{name}>"
