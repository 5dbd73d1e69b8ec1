"""Put the JSON of a review into words, for the terminal and the page alike."""

from datetime import datetime
from typing import Any

Facts = dict[str, Any]

_UNWATCHED = {
    "calibrating": "learning a baseline or testing the alarm",
    "bad_signal": "bad signal",
    "no_signal": "no signal",
    "not_worn": "headset not worn",
    "unresponsive": "no answer to a check",
}
_DRIVE_ENDS = {
    "stopped": "The monitor was stopped.",
    "pause": "It ended when the signal did.",
    "unfinished": "The log ends without a stop: the power was cut, or the drive goes on.",
}
_ALERT_ENDS = {
    "unwatched": "its end was not seen",
    "stopped": "still standing when the monitor stopped",
    "unfinished": "still standing when the log ends",
}
_EVENTS = {
    "take_a_break": "Advised to take a break",
    "standby": "Standby: nothing was monitored",
    "resumed": "The headset was back",
    "unresponsive": "No answer to a vigilance check, so the alarm sounded",
    "baseline_replaced": "A calmer baseline was taken",
    "output_failed": "An output failed",
    "calibration_passed": "The test of the alarm passed",
    "calibration_failed": "The test of the alarm failed",
    "calibration_cancelled": "The test of the alarm was cancelled",
}


def duration(seconds: float) -> str:
    if seconds < 10:
        return f"{round(seconds, 1):g} s"
    if seconds < 120:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def local_time(time: str, style: str) -> str:
    try:
        return datetime.fromisoformat(time).astimezone().strftime(style)
    except (ValueError, OverflowError, OSError):  # a clock that was far off
        return time


def title(drive: Facts) -> str:
    start = local_time(drive["start"], "%a %d %b %Y, %H:%M") if drive["start"] else "Undated"
    return f"{start}, for {duration(drive['seconds'])}"


def moment(item: Facts) -> str:
    """Give the time of day of an alert or an event, or else the time since the monitor started."""
    if item["time"]:
        return local_time(item["time"], "%H:%M:%S")
    minutes, seconds = divmod(int(item["t"]), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def headline(drive: Facts) -> str:
    count, false = len(drive["alerts"]), sum(each["marked_false"] for each in drive["alerts"])
    alerts = f"{count or 'No'} alert{'s' * (count != 1)}" + f", {false} marked false" * bool(false)
    return f"{alerts}. Watched {int(100 * drive['watched_share'])}% of the time."


def account(drive: Facts) -> list[str]:
    """Say in sentences what became of a drive's time."""
    sentences = []
    unwatched = {_UNWATCHED.get(name, name): each for name, each in drive["unwatched"].items()}
    for lead, table in [
        ("Not watched", unwatched),
        ("Chief causes", dict(list(drive["reasons"].items())[:3])),
        ("Watched with limits", drive["limits"]),
    ]:
        if table:
            parts = (f"{_first_sentence(name)} ({duration(each)})" for name, each in table.items())
            sentences.append(f"{lead}: {'; '.join(parts)}.")
    if drive["long_blinks"] is not None:
        sentences.append(f"Long blinks: {drive['long_blinks']}.")
    if drive["vigilance_checks"]:
        sentences.append(f"Vigilance checks: {drive['vigilance_checks']}.")
    if drive["restarts"]:
        sentences.append(f"The monitor started {drive['restarts'] + 1} times without a signal.")
    if jump := drive["clock_jump"]:
        moved = f"{'forward' if jump > 0 else 'back'} by {duration(abs(jump))}"
        sentences.append(f"The clock was set {moved}, and earlier times are corrected for that.")
    return [*sentences, _DRIVE_ENDS[drive["ended"]]]


def _first_sentence(reason: str) -> str:
    """Leave out the cure that follows the cause in an error's message."""
    return reason.partition(". ")[0].rstrip(".").replace(";", ",")


def pause(period: Facts) -> str:
    why = _first_sentence(next(iter(period["reasons"]), "the headset was not worn"))
    return f"Nothing was monitored from {title(period)}: {why}."


def alert_details(alert: Facts) -> str:
    after = alert["acknowledged_after"]
    parts = [
        f"lasted {duration(alert['seconds'])}",
        alert["unwatched_seconds"] >= 1
        and f"{duration(alert['unwatched_seconds'])} of it unwatched",
        alert["level"] > 1 and f"reached level {alert['level']}",
        "not acknowledged" if after is None else f"acknowledged after {duration(after)}",
        _ALERT_ENDS.get(alert["ended"]),
        alert["detector"] not in (None, alert["alert_label"]) and f"raised by {alert['detector']}",
    ]
    return ", ".join(part for part in parts if part)


def event_text(event: Facts) -> str:
    text = _EVENTS.get(event["event"]) or event["event"].replace("_", " ").capitalize()
    result = event["event"] != "calibration_cancelled" and event["text"]
    return f"{text}. {result}" if result else text


def in_order(drive: Facts) -> list[Facts]:
    """Return a drive's alerts and other events as they happened."""
    return sorted([*drive["alerts"], *drive["events"]], key=lambda item: item["t"])
