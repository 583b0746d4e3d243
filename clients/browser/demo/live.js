// The Live tab: play a sound, clean the microphone through the stream, and keep the end of it to listen to.

import { createEchoCanceller, openMicrophone } from "../ptwola.js";
import { decode, levelDb, toBuffer, toWavFile } from "./audio.js";
import { Comparison } from "./comparison.js";
import { say } from "./dom.js";
import { apiKey, prepare, serviceUrl } from "./service.js";
import { LOW_VOICE, babble } from "./speech.js";
import { showStats } from "./stats.js";
import { Tape } from "./tape.js";

const BABBLE_S = 15;
const BABBLE_RATE_HZ = 16000;
const METER_INTERVAL_MS = 60;
const LISTENING = "Listening. Talk over the sound.";
const MICROPHONE_FAULTS = {
  NotAllowedError: "The microphone is blocked. Allow it for this page and start again.",
  NotFoundError: "No microphone was found.",
  NotReadableError: "The microphone cannot be opened. Another program may be using it.",
};

export function setUpLive(panel) {
  const form = panel.querySelector("form");
  const { toggle, sound, suppression } = form.elements;
  const comparison = new Comparison(panel);
  let call = null;

  async function start() {
    call = new AbortController();
    toggle.textContent = "Stop";
    sound.disabled = suppression.disabled = true;
    comparison.clear();
    say(panel, "Starting…");
    try {
      const recording = await runCall(panel, sound.files[0], suppression.value, call.signal);
      if (recording) comparison.show(recording);
      say(panel, "");
    } catch (error) {
      say(panel, call.signal.aborted ? "" : (MICROPHONE_FAULTS[error.name] ?? error.message), { error: true });
    }
    call = null;
    toggle.textContent = "Start";
    sound.disabled = suppression.disabled = false;
    form.querySelector(".stats").replaceChildren();
    showLevels(panel, [-Infinity, -Infinity, -Infinity]);
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (call) call.abort();
    else start();
  });
  panel.addEventListener("hide", () => call?.abort());
}

/** Runs until `signal` aborts, and returns what a Comparison shows, or null if nothing was heard. */
async function runCall(panel, soundFile, suppression, signal) {
  const stopped = new Promise((resolve) => signal.addEventListener("abort", resolve));
  // Made before the first await, while the click still counts as permission to play.
  const context = new AudioContext();
  let microphone, meterTimer;
  try {
    await Promise.race([prepare(panel, signal), stopped]);
    signal.throwIfAborted();
    const buffer = await loadSound(soundFile, context.sampleRate);
    microphone = await openMicrophone();
    const canceller = await createEchoCanceller(context, { url: serviceUrl, apiKey, options: { suppression } });
    const far = new AudioBufferSourceNode(context, { buffer, loop: true });
    const mic = context.createMediaStreamSource(microphone);
    mic.connect(canceller, 0, 0);
    far.connect(canceller, 0, 1);
    far.connect(context.destination);
    far.start();

    const probes = [far, mic, canceller].map((node) => node.connect(new AnalyserNode(context)));
    meterTimer = setInterval(() => showLevels(panel, probes.map(readLevelDb)), METER_INTERVAL_MS);
    const tape = new Tape(canceller);
    canceller.addEventListener("stats", ({ detail }) => showStats(panel.querySelector("form .stats"), detail));
    canceller.addEventListener("disconnect", () => say(panel, "The connection was lost. Reconnecting…", { error: true }));
    canceller.addEventListener("reconnect", () => say(panel, LISTENING));
    say(panel, LISTENING);

    await stopped;
    far.stop();
    const stats = (await canceller.close()) ?? tape.lastStats;
    const { before, after, course } = tape.contents();
    if (!stats || !after.length) return null;
    const rate = context.sampleRate;
    const file = toWavFile(after, rate, "live_clean.wav");
    return { before: toBuffer(before, rate), after: toBuffer(after, rate), file, stats, course };
  } finally {
    clearInterval(meterTimer);
    microphone?.getTracks().forEach((track) => track.stop());
    context.close();
  }
}

async function loadSound(file, sampleRate) {
  if (!file) return toBuffer(babble(BABBLE_S, BABBLE_RATE_HZ, LOW_VOICE), BABBLE_RATE_HZ);
  const buffer = await decode(file, sampleRate);
  if (!buffer) throw new Error(`This browser cannot play ${file.name}. Try a WAV or MP3 file.`);
  return buffer;
}

function readLevelDb(analyser) {
  const samples = new Float32Array(analyser.fftSize);
  analyser.getFloatTimeDomainData(samples);
  return levelDb(samples);
}

function showLevels(panel, levelsDb) {
  panel.querySelectorAll("meter").forEach((meter, index) => {
    meter.value = Math.max(meter.min, levelsDb[index]);
    meter.nextElementSibling.textContent = meter.value > meter.min ? `${Math.round(meter.value)} dB` : "";
  });
}
