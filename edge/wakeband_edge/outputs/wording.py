"""A notice in words."""

from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.terminal import printable


def describe(notice: Notice) -> str:
    """One line that is safe on a terminal."""
    decision, label = notice.decision, notice.watch.alert.label
    parts = []
    if notice.stopped:
        parts.append("STOPPED      not monitoring")
    elif decision.score is None:
        parts.append(f"{decision.state.replace('_', ' ').upper():<12} {decision.reason}")
        if decision.alert_level:
            parts.append(f"the alert for {label} stands, level {decision.alert_level}")
    elif decision.alert_level:
        parts.append(f"ALERT        {label} {decision.score:.0%}, level {decision.alert_level}")
    else:
        parts.append(f"OK           {label} {decision.score:.0%}")
    if "cleared" in notice.events:
        parts.append("the alert has cleared")
    if decision.acknowledged:
        parts.append("acknowledged")
    if decision.muted:
        parts.append("muted")
    if decision.workarounds:
        parts.append(", ".join(decision.workarounds))
    elif "restored" in notice.events:
        parts.append("nothing to work around any more")
    if "output_recovered" in notice.events and not notice.failed_outputs:
        parts.append("every output works again")
    parts += warnings(notice)
    if notice.battery is not None and not notice.battery_low:
        parts.append(f"battery {notice.battery:g}%")
    return printable("; ".join(parts))


def warnings(notice: Notice) -> list[str]:
    """What needs the wearer's attention besides the state."""
    texts = [f"{name} has failed" for name in notice.failed_outputs]
    if notice.battery_low:
        texts.append("battery low" + (f", {notice.battery:g}%" if notice.battery else ""))
    return texts
