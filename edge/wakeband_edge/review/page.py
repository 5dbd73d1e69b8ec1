"""Write a review as one HTML file, which loads nothing and runs no script."""

from html import escape
from pathlib import Path

from wakeband_edge.review import charts, wording
from wakeband_edge.review.drives import PastDrive, Review, is_pause

_MOST_CLIPS = 100
_FRAME = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>Past drives · wakeband</title>
<style>{style}</style>
</head>
<body>
<h1>Past drives</h1>
<p class="faint">{lead}</p>
{sections}
</body>
</html>
"""


def render(review: Review, most_periods: int | None = None) -> bytes:
    """Lay the drives out with the newest first. The newest alerts show their EEG."""
    periods = review.periods[::-1][:most_periods]
    clips = [alert.eeg for each in periods for alert in reversed(each.alerts) if alert.eeg]
    drawn = set(map(str, clips[:_MOST_CLIPS]))
    lead = "The newest comes first." if periods else "The log holds no drive yet."
    if most_periods:
        lead += " For older ones, run wakeband review."
    if len(clips) > _MOST_CLIPS:
        lead += f" The EEG is drawn for the last {_MOST_CLIPS} alerts."
    if review.damaged_lines:
        lead += f" Lines of the log that were cut off or damaged: {review.damaged_lines}."
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    sections = "\n".join(_section(period, drawn) for period in periods)
    page = _FRAME.format(style=style, lead=lead, sections=sections)
    return page.encode(errors="replace")


def _section(drive: PastDrive, drawn: set[str]) -> str:
    facts = drive.to_dict()
    if is_pause(drive):
        return f'<p class="faint">{escape(wording.pause(facts))}</p>'
    account = "".join(f"<p>{escape(sentence)}</p>" for sentence in wording.account(facts))
    items = "".join(_item(item, drawn) for item in wording.in_order(facts))
    start, _, length = escape(wording.title(facts)).rpartition(", ")
    return (
        f"<section><h2>{start} <span>{length}</span></h2>"
        f'<p class="headline">{wording.headline(facts)}</p>{charts.timeline(drive)}'
        f'<div class="faint">{account}</div><ol>{items}</ol></section>'
    )


def _item(item: wording.Facts, drawn: set[str]) -> str:
    time = f"<time>{escape(wording.moment(item))}</time>"
    if "event" in item:
        return f"<li>{time} {escape(wording.event_text(item))}</li>"
    kind, mark = ("false", " <mark>marked false</mark>") if item["marked_false"] else ("alert", "")
    eeg = charts.traces(Path(item["eeg"])) if item["eeg"] in drawn else ""
    details = wording.alert_details(item)
    return (
        f'<li class="{kind}">{time} <b>{escape(item["cause"])}</b>{mark}'
        f'<p class="faint">{escape(details[0].upper() + details[1:])}.</p>{eeg}</li>'
    )
