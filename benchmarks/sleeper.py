"""How often the built-in eye models say `ok` to closed eyes, or to a headset that nobody wears.

usage: python -m benchmarks.sleeper [--aside] [alpha] [lids] [unworn]

With --aside it scores the people from whom no model learnt. A person's minute of closed
eyes is joined to their open eyes, and repeated where a case needs more. Nobody answers a check.

alpha: the joins hold no movement of the eyelids, which tests the rhythms and the baseline's rules.
lids: the alpha is taken out of the closed eyes, and a synthetic closing is put in.
"""

import argparse
import functools
import logging
from collections import defaultdict

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks, welch

import wakeband
from benchmarks import eye_trials
from benchmarks.accuracy import data_folder
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation import eyes
from wakeband_bridge.stream import Chunk
from wakeband_edge.monitor.monitor import Monitor

_SETS = (
    ("eyes", "cyton", True),
    ("eyes", "muse", True),
    ("epoc-eyes", "epoc", False),
    ("muse-eyes", "muse", False),
)
_CLEARLY = 0.8
"""Closed eyes clearly alert if the alert stands for this share of them, after the first 10 s."""
_ALPHA = (6, 15)
_LONG_CLOSURE = 240
_LEAST_BLINK = 100.0
"""Microvolts. It stands in for the blinks of someone who has none."""


def joined(parts, rate):
    return functools.reduce(functools.partial(eye_trials.join, rate=rate), parts)


def share(bundle, info, parts, state, seconds, lost=None):
    """The share of the last `seconds` in a state, or in "alarm". `lost` is a span of samples."""
    samples, monitor = joined(parts, info.rate), Monitor(bundle)
    chunks = [Chunk(samples, 0.0)]
    if lost:
        before, _, after = np.hsplit(samples, lost)
        chunks = [Chunk(before, 0.0), Chunk(after, lost[1] / info.rate, "samples lost")]
    start = samples.shape[1] / info.rate - seconds
    decisions = (each for event in (info, *chunks) for each in monitor.handle(event))
    return np.mean(
        [d.alarm if state == "alarm" else d.state == state for d in decisions if d.t > start]
    )


def halves(trial):
    """A person's last minute of open eyes, and their closed eyes."""
    opened, closed = np.hsplit(trial.samples, [round(trial.closures[0][0] * trial.info.rate)])
    return opened[:, -60 * round(trial.info.rate) :], closed


def centred(samples):
    """Without each electrode's median, which also stands in for any samples that are missing."""
    return np.nan_to_num(samples - np.nanmedian(samples, axis=1, keepdims=True))


def without_alpha(samples, rate):
    """Lower each electrode's spectrum to the straight line, in logarithms, across the band."""
    hertz, power = welch(samples, rate, nperseg=2 * round(rate))
    band = (hertz >= _ALPHA[0]) & (hertz <= _ALPHA[1])
    hertz, power = hertz[band], np.log(power[:, band])
    line = [np.interp(np.log(hertz), np.log(hertz[[0, -1]]), row[[0, -1]]) for row in power]
    gains = np.exp(np.minimum(line - power, 0) / 2)
    bins = np.fft.rfftfreq(samples.shape[1], 1 / rate)
    spectrum = np.fft.rfft(samples) * [np.interp(bins, hertz, row) for row in gains]
    return np.fft.irfft(spectrum, samples.shape[1])


def faded(parts, rate):
    """Join parts about their medians. A lasting offset is nothing that a high-pass could give."""
    whole, *rest = (centred(part) for part in parts)
    fade = np.linspace(0, 1, rate // 2)
    for part in rest:
        seam = whole[:, -len(fade) :] * (1 - fade) + part[:, : len(fade)] * fade
        whole = np.hstack([whole[:, : -len(fade)], seam, part[:, len(fade) :]])
    return whole


def blink_of(opened, info, model):
    """The microvolts on each electrode at the peak of a person's five largest blinks."""
    waves = gaussian_filter1d(centred(opened), info.rate / 50)[:, ::4]
    waves -= np.array([median_filter(row, round(info.rate / 2)) for row in waves])
    lids = waves[[info.channels.index(name) for name in model.electrodes]].mean(axis=0)
    lids *= model.sign or np.sign(np.mean(lids**3))
    peaks = find_peaks(lids, distance=info.rate / 4)[0]
    peaks = peaks[np.argsort(-lids[peaks])[:5]]
    return np.median(waves[:, peaks], axis=1) * max(_LEAST_BLINK / np.median(lids[peaks]), 1)


def lids(bundle, trial):
    """Yield each case and its share of time, for closed eyes that show only in the eyelids."""
    info, rate, (opened, closed) = trial.info, round(trial.info.rate), halves(trial)
    blink = blink_of(opened, info, bundle.eyelids)[:, None]
    leak = 2 * np.pi * bundle.eyelids.coupling / rate
    # Their blinks have passed the high-pass already. On real Muses, a closing is no smaller.
    brisk = eyes.level_of(eyes.closing(0), np.arange(rate) / rate)[0]
    blink /= min((brisk - eyes.low_passed(brisk, leak)).max(), 1)
    # Some people's lids still move in the first seconds of their closed eyes.
    plain = 6 * [without_alpha(centred(closed[:, 3 * rate :]), rate)]

    def closed_share(before, state="ok", duration=0.15, jolt=np.inf, gap=None):
        samples = faded([before, *plain], rate)[:, : before.shape[1] + _LONG_CLOSURE * rate]
        times = (np.arange(samples.shape[1]) - before.shape[1]) / rate
        level = eyes.level_of(eyes.closing(0, duration), times)[0]
        samples += blink * (level - eyes.low_passed(level, leak))
        samples += np.nanmedian(opened, axis=1, keepdims=True)  # back between the file's rails
        phase = np.clip((times - jolt) / 0.4, 0, 1)
        samples += 400 * np.sin(4 * np.pi * phase) * np.sin(np.pi * phase) ** 2
        lost = gap and times.searchsorted([gap, gap + 0.125]).tolist()
        return share(bundle, info, [samples], state, times[-1], lost)

    yield "sounding, in four minutes", closed_share(opened, "alarm")  # blindness is no `ok` either
    yield "ok, in four minutes", closed_share(opened)
    yield "ok, with a jolt after 6 s", closed_share(opened, jolt=6)
    yield "ok, with a gap after 1 s", closed_share(opened, gap=1)
    yield "ok, drooping 6 s after the start", closed_share(opened[:, : 6 * rate], duration=3)


def alpha(bundle, trial):
    """Yield each case and its share of time, if this person's closed eyes clearly alert."""
    info, rate, (opened, closed) = trial.info, round(trial.info.rate), halves(trial)
    minute = closed.shape[1] / rate
    if share(bundle, info, [opened, closed], "alert", minute - 10) < _CLEARLY:
        return
    slip = np.full((len(opened), 65 * rate), np.nan)
    plans = {
        "ok, just after closing": ([opened, closed], minute - 10),
        "ok, after a slip of 65 s": ([opened, closed, slip, *3 * [closed]], 3 * minute),
        "ok, after half an hour": ([opened, *33 * [closed]], 3 * minute),
        "ok, after a closed baseline": ([closed[:, : 25 * rate], opened, closed], minute),
        "ok, closing 6 s after the start": ([opened[:, : 6 * rate], closed], minute),
    }
    for name, (parts, seconds) in plans.items():
        yield name, share(bundle, info, parts, "ok", seconds)
    for electrode in bundle.channels:
        doubled = opened - opened.mean(axis=1, keepdims=True)
        doubled[info.channels.index(electrode), 25 * rate :] *= 2
        name = "in alert, after one gain doubles"
        yield name, share(bundle, info, [doubled], "alert", opened.shape[1] / rate - 25)


def print_unworn(data):
    """Each file's floating `Right AUX` input, at four different times, as a Muse's electrodes."""
    states = []
    for path in sorted(data.glob("muse/subject*.csv")):
        floating = np.loadtxt(path, delimiter=",", skiprows=1, usecols=-1)
        samples = np.array([np.roll(floating, 1000 * index) for index in range(4)])
        options = {"rate": 256, "channels": HEADSETS["muse"].electrodes, "unit": "uV"}
        states += [each.state for each in wakeband.run("builtin:eyes-muse", samples, **options)]
    print(f"unworn Muse: ok for {states.count('ok') / len(states):.1%} of {len(states)} decisions")


def print_shares(cases, data, aside):
    for name, headset, derived in _SETS:
        bundle, shares, count = (
            wakeband.Bundle.load(f"builtin:eyes-{headset}"),
            defaultdict(list),
            0,
        )
        trials = [*eye_trials.spliced(data, name, aside=aside, headset=headset * derived or None)]
        for trial in trials:
            found = list(cases(bundle, trial))
            count += bool(found)
            for case, value in found:
                shares[case].append(value)
        print(f"{cases.__name__}: eyes-{headset} on {name}, {count} of {len(trials)} people")
        for case, values in shares.items():
            print(f"  {case:<34}{np.mean(values):5.1%}, worst {max(values):4.0%}", flush=True)


def main():
    parts = {
        "alpha": functools.partial(print_shares, alpha),
        "lids": functools.partial(print_shares, lids),
        "unworn": lambda data, _: print_unworn(data),
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--aside", action="store_true", help="score the people kept aside")
    parser.add_argument("names", nargs="*", metavar="PART", help=", ".join(parts))
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(parts):
        parser.error(f"unknown part {min(unknown)}; choose from {', '.join(parts)}")
    logging.disable(logging.WARNING)
    for name in arguments.names or parts:
        parts[name](data_folder(), arguments.aside)


if __name__ == "__main__":
    main()
