"use strict";

const LOOKS = {
  ok: ["\u2713", "OK"],
  alert: ["!", "ALERT"],
  calibrating: ["\u2026", "Calibrating"],
  bad_signal: ["?", "Bad signal"],
  no_signal: ["?", "No signal"],
  stopped: ["\u00d7", "Not monitoring"],
  lost: ["\u00d7", "Not monitoring"],
};
const RETRY_MS = 1000;
const CONNECT_MS = 6000;
const CONFIRM_MS = 4000;
const WORKAROUND_SECONDS = 5;
const token = decodeURIComponent(location.search.replace(/^\?(token=)?/, ""));
const headers = { "X-Wakeband": "1", ...(token && { Authorization: `Bearer ${token}` }) };
const element = (id) => document.getElementById(id);
let latest = null;
let trend = [];
let workarounds = { text: "", t: 0 };
let disarm = null;

function setText(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function show(status) {
  const { state, alert_level: level, acknowledged, muted } = status;
  const alive = state !== "lost" && state !== "stopped";
  const [symbol, headline] = LOOKS[state];
  const alert = `${status.alert_label}, level ${level}${acknowledged ? ", acknowledged" : ""}`;
  const detail = { ok: "Monitoring", alert }[state] ?? capitalised(status.reason);
  document.body.dataset.state = state;
  document.body.classList.toggle("urgent", alive && level > 0 && !acknowledged);
  document.title = `${headline} \u00b7 wakeband`;
  setText("symbol", symbol);
  setText("headline", headline);
  setText("detail", alive && muted ? `${detail} \u00b7 alarms muted` : detail);
  setText("standing", `Alert not cleared: ${alert}`);
  element("standing").hidden = !level || state === "alert";
  setText("watched", status.alert_label ?? "Trend");
  setText("score", status.score == null ? "\u2013" : `${Math.round(100 * status.score)}%`);
  element("acknowledge").disabled = !alive || !level || acknowledged;
  element("mute").disabled = !alive;
  element("mute").classList.toggle("muted", muted === true);
  setText("mute", muted ? "Unmute" : "Mute");
  element("recalibrate").hidden = !status.has_baseline;
  element("recalibrate").disabled = !alive;
  showNotes(status, alive);
  showElectrodes(status, alive && state !== "no_signal");
}

function showNotes({ t, score, battery, warnings = [], workarounds: now = [] }, alive) {
  // A blink's note stays for a moment, or it would flicker.
  if (now.length || score == null || Math.abs(t - workarounds.t) > WORKAROUND_SECONDS) {
    workarounds = { text: alive ? now.join(", ") : "", t };
  }
  setText("workarounds", capitalised(workarounds.text));
  setText("warnings", warnings.map(capitalised).join(" \u00b7 "));
  element("warnings").hidden = !alive || !warnings.length;
  document.body.classList.toggle("crowded", !element("warnings").hidden || !element("standing").hidden);
  setText("battery", alive && battery != null ? `Battery ${battery}%` : "");
}

function showElectrodes({ electrodes = [], faults }, measured) {
  element("electrodes").replaceChildren(...electrodes.map((name) => {
    const item = document.createElement("li");
    const title = document.createElement("b");
    title.textContent = name;
    item.append(title, measured ? faults[name] ?? "good" : "unknown");
    if (measured) item.className = name in faults ? "poor" : "good";
    return item;
  }));
}

function drawTrend({ t: now, trend_seconds: span, raise_above: threshold }) {
  const x = (t) => (1000 * (1 - (now - t) / span)).toFixed(1);
  const y = (score) => (98 - 96 * score).toFixed(1);
  const paths = { line: "", "alert-spans": "", "blind-spans": "" };
  trend = trend.filter(([t]) => t >= now - span);
  trend.forEach(([t, score, level, blind], index) => {
    const [before, scoreBefore] = trend[index - 1] ?? [t, null];
    const box = `M${x(before)} 0H${x(t)}V100H${x(before)}Z`;
    if (score !== null) paths.line += `${scoreBefore === null ? "M" : "L"}${x(t)} ${y(score)}`;
    if (blind) paths["blind-spans"] += box;
    else if (level) paths["alert-spans"] += box;
  });
  paths.threshold = `M0 ${y(threshold)}H1000`;
  for (const [id, path] of Object.entries(paths)) element(id).setAttribute("d", path);
}

function showLost(reason) {
  if (latest?.state !== "stopped") show({ ...latest, state: "lost", score: null, reason });
}

// Each line says how long it may be believed. An open socket alone proves nothing.
async function follow() {
  const connection = new AbortController();
  const giveUp = () => connection.abort();
  const giveUpOnReturn = () => document.hidden || giveUp();
  let timer = setTimeout(giveUp, CONNECT_MS);
  let reason = "This page has lost the monitor. Trying again";
  // A phone's timers stand still while it sleeps, so what it shows on waking may be old.
  document.addEventListener("visibilitychange", giveUpOnReturn);
  try {
    const response = await fetch("stream", { headers, signal: connection.signal });
    if (!response.ok) {
      reason = await response.text();
      return;
    }
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let pending = "";
    trend = [];
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      const lines = (pending + part.value).split("\n");
      pending = lines.pop();
      for (const line of lines) {
        latest = JSON.parse(line);
        trend.push(...latest.trend);
      }
      if (!lines.length) continue;
      if (latest.valid_for <= 0) return;
      clearTimeout(timer);
      timer = setTimeout(giveUp, 1000 * latest.valid_for);
      show(latest);
      drawTrend(latest);
    }
  } catch {
    // However the stream ends, the page says so below.
  } finally {
    clearTimeout(timer);
    giveUp();
    document.removeEventListener("visibilitychange", giveUpOnReturn);
    showLost(reason);
    setTimeout(follow, RETRY_MS);
  }
}

function press(action) {
  // The button changes only when the monitor confirms, so a press that failed stays visible.
  fetch(action, { method: "POST", headers }).catch(() => {});
}

// Nothing is classified while the baseline is learnt, so one stray touch must not start that.
function armRecalibration(armed) {
  clearTimeout(disarm);
  disarm = armed ? setTimeout(armRecalibration, CONFIRM_MS, false) : null;
  element("recalibrate").classList.toggle("armed", armed);
  setText("recalibrate", armed ? "Press again, then stay calm" : "Recalibrate");
}

function keepScreenOn() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

element("acknowledge").addEventListener("click", () => press("acknowledge"));
element("mute").addEventListener("click", () => press(latest.muted ? "unmute" : "mute"));
element("recalibrate").addEventListener("click", () => {
  if (disarm) press("recalibrate");
  armRecalibration(!disarm);
});
document.addEventListener("visibilitychange", keepScreenOn);
keepScreenOn();
follow();
