"use strict";

const HIDDEN_WARNING = [[0.3, 0.05, 660], [0.3, 0.05, 520], [0.5, 0, 330]];
const PIP = [[0.12, 0, 880]];

// Plays the monitor's rhythms: lists of [seconds on, seconds off, pitch, loudness]. A browser
// allows sound only after a tap.
const speaker = {
  wanted: false,
  context: null,
  rhythm: [],
  source: null,
  clock: null,
  frozen: false,

  get sounds() {
    return this.context?.state === "running" && !this.frozen;
  },

  // A context that was interrupted may never work again, so each start makes a new one.
  set(wanted) {
    this.context?.close().catch(() => {});
    Object.assign(this, { wanted, context: null, source: null, clock: null, frozen: false });
    if (!wanted || !window.AudioContext) return;
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's switch
    this.context = new AudioContext();
    this.context.onstatechange = showPhone;
    this.play(this.rhythm, true);
    this.once(PIP);
  },

  // After a call, an iPhone's context can claim to run while its clock stands still. To resume it
  // during the call is what leads to that.
  check() {
    const { state, currentTime } = this.context ?? {};
    this.frozen = state === "running" && currentTime === this.clock;
    this.clock = state === "running" ? currentTime : null;
    if (state === "suspended") this.context.resume().catch(() => {});
  },

  follow(rhythm) {
    if (JSON.stringify(rhythm) === JSON.stringify(this.rhythm)) return;
    this.rhythm = rhythm;
    if (this.context) this.play(rhythm, true);
  },

  once(rhythm) {
    if (this.context && !this.rhythm.length) this.play(rhythm, false);
  },

  // A looped buffer keeps time even when the browser slows the page's timers.
  play(rhythm, loop) {
    this.source?.stop();
    this.source = null;
    if (!rhythm.length) return;
    const rate = this.context.sampleRate;
    const seconds = rhythm.reduce((sum, [on, off]) => sum + on + off, 0);
    const buffer = this.context.createBuffer(1, Math.ceil(seconds * rate), rate);
    const samples = buffer.getChannelData(0);
    let start = 0;
    for (const [on, off, pitch, loudness = 1] of rhythm) {
      for (let index = 0; index < on * rate; index++) {
        const t = index / rate;
        const phase = 2 * Math.PI * pitch * t;
        const fade = loudness * Math.min(t / 0.008, (on - t) / 0.008, 1);
        samples[start + index] = fade * (0.7 * Math.sin(phase) + 0.25 * Math.sin(3 * phase));
      }
      start += Math.floor((on + off) * rate);
    }
    this.source = new AudioBufferSourceNode(this.context, { buffer, loop });
    this.source.connect(this.context.destination);
    this.source.start();
  },
};

// Plain HTTP has no navigator.wakeLock. But a browser keeps the screen on while a live video plays
// in view, however small it is. All but Chrome want it to have sound, and so a tap.
const screenLock = {
  video: document.getElementById("awake"),
  needsSound: !/Chrome\//.test(navigator.userAgent),
  lock: null,
  canvas: null,
  silence: null,

  get held() {
    const { lock, video, needsSound } = this;
    const plays = !video.paused && video.readyState >= video.HAVE_CURRENT_DATA;
    return lock?.released === false || (plays && !(needsSound && video.muted));
  },

  async request() {
    this.lock = await navigator.wakeLock?.request("screen").catch(() => null);
    if (!this.held && this.canvas) this.video.play().catch(() => {});
    else if (!this.held) this.playVideo();
    showPhone();
  },

  playVideo(tapped = false) {
    if (!this.canvas) {
      this.canvas = Object.assign(document.createElement("canvas"), { width: 16, height: 16 });
      const draw = () => this.canvas.getContext("2d").fillRect(0, 0, 16, 16);
      draw();
      setInterval(draw, 1000);
    }
    const stream = this.canvas.captureStream();
    if (tapped && this.needsSound && window.AudioContext) {
      this.silence?.close().catch(() => {});
      this.silence = new AudioContext();
      const track = this.silence.createMediaStreamDestination();
      const zeros = new ConstantSourceNode(this.silence, { offset: 0 });
      zeros.connect(track); // WebKit waits for samples before it plays
      zeros.start();
      stream.addTrack(track.stream.getAudioTracks()[0]);
    }
    this.video.srcObject?.getTracks().forEach((each) => each.stop());
    Object.assign(this.video, { srcObject: stream, muted: !stream.getAudioTracks().length });
    this.video.play().catch(() => {}); // a phone that saves power waits for the next tap
  },
};

function showPhone() {
  const { wanted, sounds } = speaker;
  const broken = wanted && !sounds;
  let note = sounds ? "This page sounds only while in view." : "This phone will not sound the alarm.";
  if (broken) note = window.AudioContext ? "This phone cannot sound. Tap to retry." : "This browser cannot sound.";
  else if (!screenLock.held) note += " Its screen may sleep: tap to keep it on.";
  setText("phone", note);
  element("phone").classList.toggle("warning", broken || !screenLock.held);
  setText("sound", sounds ? "Phone sounds" : broken ? "Restore sound" : "Phone is silent");
  element("sound").classList.toggle("on", sounds);
  element("sound").setAttribute("aria-pressed", sounds);
}

function followPhone() {
  document.addEventListener("click", ({ target }) => {
    if (target.id === "sound") speaker.set(!speaker.sounds);
    else if (speaker.wanted && !speaker.sounds) speaker.set(true);
    if (!screenLock.held) screenLock.playVideo(true);
    showPhone();
  });
  // A phone soon freezes a hidden page, which can then sound neither an alarm nor its own loss.
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) speaker.once(HIDDEN_WARNING);
    else screenLock.request();
  });
  setInterval(() => (speaker.check(), showPhone()), 1000);
  screenLock.request();
}
