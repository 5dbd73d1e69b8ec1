"use strict";

// Plays the monitor's rhythms: lists of [seconds on, seconds off, pitch]. A browser allows sound
// only after a tap.
const speaker = {
  context: null,
  rhythm: [],
  source: null,

  toggle() {
    if (this.context) {
      this.context.close();
      this.context = this.source = null;
      return false;
    }
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's switch
    this.context = new AudioContext();
    this.play(this.rhythm.length ? this.rhythm : [[0.12, 0, 880]], this.rhythm.length > 0);
    return true;
  },

  follow(rhythm) {
    if (this.context && this.context.state !== "running") this.context.resume().catch(() => {});
    if (JSON.stringify(rhythm) === JSON.stringify(this.rhythm)) return;
    this.rhythm = rhythm;
    if (this.context) this.play(rhythm, true);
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
    for (const [on, off, pitch] of rhythm) {
      for (let index = 0; index < on * rate; index++) {
        const t = index / rate;
        const phase = 2 * Math.PI * pitch * t;
        const fade = Math.min(t / 0.008, (on - t) / 0.008, 1);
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
// in view, however small it is, and a canvas can supply one.
function keepScreenOn(video) {
  function playVideo() {
    if (!video.srcObject) {
      const canvas = Object.assign(document.createElement("canvas"), { width: 16, height: 16 });
      const draw = () => canvas.getContext("2d").fillRect(0, 0, 16, 16);
      draw();
      video.srcObject = canvas.captureStream();
      setInterval(draw, 1000);
    }
    video.play().catch(() => {}); // a phone that saves power waits for the next tap
  }

  function hold() {
    if (document.hidden) return;
    if (navigator.wakeLock) navigator.wakeLock.request("screen").catch(playVideo);
    else playVideo();
  }

  document.addEventListener("visibilitychange", hold);
  document.addEventListener("click", () => video.srcObject && video.paused && playVideo());
  hold();
}

