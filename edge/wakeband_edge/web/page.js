const LOOKS = {
  ok: ["\u2713", "OK"],
  limited: ["\u2013", "Limited"],
  muted: ["\u2013", "Muted"],
  alert: ["!", "Alert"],
  check: ["?", "Blink twice"],
  unresponsive: ["!", "Wake up"],
  calibrating: ["\u2026", "Learning"],
  testing: ["\u2026", "Alarm test"],
  bad_signal: ["?", "Bad signal"],
  no_signal: ["?", "No signal"],
  standby: ["\u00d7", "Standby"],
  stopped: ["\u00d7", "Not monitoring"],
  lost: ["\u00d7", "Not monitoring"],
};
const DETECTOR_STATES = { ok: "watching", alert: "ALERT", calibrating: "learning" };
const QUESTIONS = {
  recalibrate: "Learn a new baseline? Stay calm with your eyes open until it is done.",
  mark_false: "Mark the latest alert as false? Do so only if you were wide awake.",
};
const TEST_RESULTS = ["passed", "failed", "cancelled"];
const LOST_TONE = [[0.8, 4.2, 330]];
const RETRY_MS = 1000;
const CONNECT_MS = 6000;
const ANSWER_MS = 4000;
const DOUBLE_TAP_MS = 1000;
const PARKED_AFTER_SECONDS = 3;
const WORKAROUND_SECONDS = 5;
const MOST_CURES = 2;
const token = decodeURIComponent(location.search.replace(/^\?(token=)?/, ""));
const headers = { "X-Wakeband": "1", ...(token && { Authorization: `Bearer ${token}` }) };
const element = (id) => document.getElementById(id);
let latest = null;
let trend = [];
let workarounds = { text: "", t: 0, since: null };
let askedAt = null;
let answerTimer, questionTimer;

function setText(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function isTesting({ prompt }) {
  return Boolean(prompt) && prompt.name !== "confirm" && !TEST_RESULTS.includes(prompt.name);
}

function lookOf(status) {
  const { t, state, faults, detectors, warnings } = status;
  if (state === "lost" || state === "stopped") return state;
  if (status.vigilance === "unresponsive" && status.urgent) return "unresponsive";
  if (status.vigilance === "check" && !status.urgent) return "check";
  if (state === "alert") return state;
  if (isTesting(status)) return "testing";
  if (status.standby) return "standby";
  if (state !== "ok") return state;
  if (status.muted) return "muted";
  // A blink is worked around within a moment, and must not make the page flicker.
  const lasting = workarounds.since !== null && t - workarounds.since >= WORKAROUND_SECONDS;
  const without = Object.keys(faults).length || detectors.some((each) => each.state !== "ok");
  const doubtful = warnings.length || status.prompt?.name === "failed";
  return lasting || without || doubtful ? "limited" : "ok";
}

function detailOf(status, look) {
  const { prompt, reason, alert_level: level, acknowledged } = status;
  if (look === "alert") return `Level ${level}${acknowledged ? ", acknowledged" : ""}`;
  if (look === "check") return "No blink has been seen for a while";
  if (look === "unresponsive") return "You did not answer. Blink, or tap below";
  if (prompt) return prompt.text;
  if (look === "muted") return "Monitoring, but no alarm will sound";
  if (look === "standby") return "Nothing is monitored until the headset is on";
  if (look === "bad_signal" && !status.worn) return "The headset is not on a head. Put it on";
  if (look === "bad_signal" || look === "limited") {
    const idle = status.detectors.filter((each) => each.state !== "ok").map((each) => each.name);
    const otherwise = idle.length ? `Monitoring without ${idle.join(" and ")}` : "Monitoring";
    return cures(status) || capitalised(reason ?? otherwise);
  }
  return capitalised(reason ?? "monitoring");
}

function cures({ cures }) {
  const electrodes = new Map();
  for (const [name, cure] of Object.entries(cures)) {
    electrodes.set(cure, [...(electrodes.get(cure) ?? []), name]);
  }
  const lines = [...electrodes].map(([cure, names]) => {
    return `${names.length > 4 ? `${names.length} electrodes` : names.join(", ")}: ${cure}`;
  });
  return lines.slice(0, MOST_CURES).join("\n");
}

function show(status) {
  const { state, alert_level: level, acknowledged, muted, cause } = status;
  const alive = state !== "lost" && state !== "stopped";
  followWorkarounds(status, alive);
  const look = lookOf(status);
  const [symbol, name] = LOOKS[look];
  const headline = look === "alert" ? cause : name;
  const saysMuted = alive && muted && look !== "muted";
  const urgent = alive && status.urgent;
  if (look === "check" || (urgent && !document.body.classList.contains("urgent"))) element("question").close();
  Object.assign(document.body.dataset, { state, look });
  document.body.classList.toggle("urgent", urgent);
  document.body.classList.toggle("prompted", Boolean(status.prompt) && look !== "alert");
  document.title = `${headline} \u00b7 wakeband`;
  setText("symbol", symbol);
  setText("headline", headline);
  setText("detail", `${detailOf(status, look)}${saysMuted ? " \u00b7 alarms muted" : ""}`);
  setText("standing", `Alert not cleared: ${cause}${acknowledged ? ", acknowledged" : ""}`);
  element("standing").hidden = !level || look === "alert";
  setText("score", status.score == null ? "\u2013" : `${Math.round(100 * status.score)}%`);
  showNotes(status, alive);
  showControls(status, alive);
  showDetectors(status, alive);
  showElectrodes(status, alive && state !== "no_signal", look);
  speaker.follow(status.rhythm);
}

// A blink's note stays for a moment, or it would flicker.
function followWorkarounds({ t, score, workarounds: now = [] }, alive) {
  const since = alive && now.length ? workarounds.since ?? t : null;
  if (now.length || score == null || Math.abs(t - workarounds.t) > WORKAROUND_SECONDS) {
    workarounds = { text: alive ? now.join(", ") : "", t };
  }
  workarounds.since = since;
}

function showNotes({ battery, blinks, warnings = [] }, alive) {
  setText("workarounds", capitalised(workarounds.text));
  setText("warnings", warnings.map(capitalised).join(" \u00b7 "));
  element("warnings").hidden = !alive || !warnings.length;
  document.body.classList.toggle("crowded", !element("warnings").hidden || !element("standing").hidden);
  setText("battery", alive && battery != null ? `Battery ${battery}%` : "");
  const parts = alive && blinks ? [
    `${Math.round(blinks.per_minute)} blinks a minute`,
    blinks.duration != null && `${blinks.duration.toFixed(2)} s each`,
    `${blinks.long_blinks} long`,
  ] : [];
  setText("blinks", parts.filter(Boolean).join(" \u00b7 "));
}

function showControls(status, alive) {
  const { t, alert_level: level, acknowledged, muted, prompt } = status;
  const testing = isTesting(status);
  askedAt = prompt?.name === "confirm" ? askedAt ?? t : null;
  const unanswered = level && !acknowledged;
  const awake = status.vigilance && !unanswered;
  setText("acknowledge", awake ? "I am awake" : testing ? "Cancel the test" : "Acknowledge");
  element("acknowledge").disabled = !alive || !(awake || testing || unanswered);
  element("mute").disabled = !alive;
  element("mute").classList.toggle("on", muted === true);
  setText("mute", muted ? "Unmute" : "Mute");
  element("mark_false").disabled = !alive || !status.markable;
  element("calibrate").disabled = !alive || testing || level > 0 || askedAt !== null;
  element("parked").hidden = askedAt === null || level > 0;
  element("parked").disabled = t - askedAt < PARKED_AFTER_SECONDS;
  element("recalibrate").hidden = !status.has_baseline;
  element("recalibrate").disabled = !alive || testing;
  element("drives").hidden = !status.has_log;
}

function tile(name, text, kind) {
  const item = document.createElement("li");
  const title = document.createElement("b");
  title.textContent = name;
  item.append(title, text);
  item.className = kind;
  return item;
}

function showDetectors({ detectors = [] }, alive) {
  element("detectors").replaceChildren(...detectors.map(({ name, state, alerting }) => {
    if (!alive) return tile(name, "unknown", "");
    const kind = alerting ? "alerting" : state === "ok" ? "watching" : "blind";
    return tile(name, DETECTOR_STATES[state] ?? (alerting ? "ALERT, blind" : "blind"), kind);
  }));
}

function showElectrodes({ electrodes = [], places, faults, prompt, worn }, measured, look) {
  const isPoor = (name) => measured && Object.hasOwn(faults, name);
  element("electrodes").replaceChildren(...electrodes.map((name) => {
    if (!measured) return tile(name, "unknown", "");
    return isPoor(name) ? tile(name, faults[name], "poor") : tile(name, "good", "good");
  }));
  const placed = electrodes.filter((name) => places[name]).sort((a, b) => isPoor(a) - isPoor(b));
  const wanted = worn && !prompt && (look === "bad_signal" || look === "limited");
  document.body.classList.toggle("located", wanted && placed.some(isPoor));
  element("sites").replaceChildren(...placed.map((name) => {
    const [site, dot, label] = ["g", "circle", "text"].map((tag) => {
      return document.createElementNS("http://www.w3.org/2000/svg", tag);
    });
    site.setAttribute("transform", `translate(${100 * places[name][0]} ${-100 * places[name][1]})`);
    site.setAttribute("class", isPoor(name) ? "faulty" : "");
    dot.setAttribute("r", isPoor(name) ? 26 : 8);
    label.textContent = isPoor(name) ? name : "";
    site.append(dot, label);
    return site;
  }));
}

function drawTrend({ t: now, trend_seconds: span, raise_above: threshold, detectors }) {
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
  // The score is the most urgent detector's, and each has a threshold of its own.
  paths.threshold = detectors.length > 1 ? "" : `M0 ${y(threshold)}H1000`;
  for (const [id, path] of Object.entries(paths)) element(id).setAttribute("d", path);
}

function showLost(reason) {
  if (latest?.state === "stopped") return;
  const rhythm = latest && !latest.muted ? LOST_TONE : [];
  show({ ...latest, state: "lost", score: null, prompt: null, reason, rhythm });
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

function answer(text) {
  setText("answer", text);
  element("answer").hidden = false;
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => (element("answer").hidden = true), ANSWER_MS);
}

// A button changes only when the monitor confirms, so a press that failed stays visible.
async function press(action) {
  try {
    const response = await fetch(action, { method: "POST", headers });
    if (!response.ok) answer(await response.text());
    else if (action === "mark_false") answer("Marked as false.");
  } catch {
    answer("The monitor did not answer.");
  }
}

// Yes takes no tap at first, so that a double tap or a bump in the road confirms nothing.
function ask(action) {
  setText("asked", QUESTIONS[action]);
  element("yes").disabled = true;
  element("yes").onclick = () => {
    element("question").close();
    press(action);
  };
  clearTimeout(questionTimer);
  questionTimer = setTimeout(() => {
    element("yes").disabled = false;
    questionTimer = setTimeout(() => element("question").close(), 2 * ANSWER_MS);
  }, DOUBLE_TAP_MS);
  element("question").showModal();
}

const ACTIONS = {
  acknowledge: () => press("acknowledge"),
  mute: () => press(latest.muted ? "unmute" : "mute"),
  calibrate: () => press("calibrate"),
  parked: () => press("calibrate"),
  recalibrate: () => ask("recalibrate"),
  mark_false: () => ask("mark_false"),
  no: () => element("question").close(),
};
for (const [id, action] of Object.entries(ACTIONS)) element(id).addEventListener("click", action);
element("drives").href = `drives${location.search}`;
followPhone();
follow();
