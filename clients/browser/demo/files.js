// The Files tab: two recordings, or the generated example, through POST /v1/cancel.

import { decode, toBuffer } from "./audio.js";
import { Comparison } from "./comparison.js";
import { latestOnly, say } from "./dom.js";
import { makeExample } from "./example.js";
import { post, prepare } from "./service.js";

// The page holds the recording several times over, decoded.
const MAX_FILE_MB = 100;
const FAR_NAME = /(^|[^a-z])(far(end)?|lpb|loopback|ref(erence)?|speaker)[^a-z]*\.\w+$/i;

export function setUpFiles(panel) {
  const form = panel.querySelector("form");
  const { far, mic, example, swap, suppression } = form.elements;
  const comparison = new Comparison(panel);
  let generated = null;

  const run = latestOnly(panel, async (signal) => {
    const [farFile, micFile] = [far.files[0], mic.files[0]];
    comparison.clear();
    if (!micFile) throw new Error("Choose the microphone's file, or try the generated example.");
    if (micFile.size > MAX_FILE_MB * 1e6) {
      throw new Error(`This page takes files up to ${MAX_FILE_MB} MB. Use the command "ptwola cancel" for larger ones.`);
    }
    await prepare(panel, signal);
    say(panel, "Removing the echo…");
    const result = await cancel(farFile, micFile, suppression.value, signal);
    signal.throwIfAborted();
    comparison.show({ ...result, scenes: micFile === generated?.mic ? generated.scenes : [] });
    say(panel, result.before ? "" : "This browser cannot play the microphone's format, so only the result is shown.");
  });
  const runIfBothChosen = () => far.files.length && mic.files.length && run();

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    run();
  });
  form.addEventListener("change", runIfBothChosen);
  swap.addEventListener("click", () => {
    const [farFile, micFile] = [far.files[0], mic.files[0]];
    put(far, micFile);
    put(mic, farFile);
    runIfBothChosen();
  });
  example.addEventListener("click", async () => {
    generated ??= await makeExample();
    put(far, generated.far);
    put(mic, generated.mic);
    run();
  });
  onDrop(panel, (files, target) => {
    if (files.length > 1) {
      const farFile = files.find(({ name }) => FAR_NAME.test(name)) ?? files[0];
      put(far, farFile);
      put(mic, files.find((file) => file !== farFile));
    } else {
      put(target.closest(".drop")?.control ?? (FAR_NAME.test(files[0].name) ? far : mic), files[0]);
    }
    runIfBothChosen();
  });
}

async function cancel(far, mic, suppression, signal) {
  const upload = new FormData();
  for (const [name, file] of Object.entries(far ? { far, mic } : { pair: mic })) upload.append(name, file);
  const { report, audio } = await post(`v1/cancel?suppression=${suppression}`, upload, signal);
  const file = new File([fromBase64(audio)], `${mic.name.replace(/\.\w+$/, "")}_clean.wav`, { type: "audio/wav" });
  const [recorded, after] = await Promise.all([mic, file].map((blob) => decode(blob, report.sample_rate)));
  if (!after) throw new Error('This browser cannot play the result. Use the command "ptwola cancel" for this file.');
  const before = recorded && !far ? toBuffer(recorded.getChannelData(0), recorded.sampleRate) : recorded;
  return { before, after, file, stats: report, course: report.course };
}

function fromBase64(text) {
  const binary = atob(text);
  return new Uint8Array(binary.length).map((_, index) => binary.charCodeAt(index));
}

function put(input, file) {
  const transfer = new DataTransfer();
  if (file) transfer.items.add(file);
  input.files = transfer.files;
}

/** The whole window takes drops while the panel shows, since a near miss would otherwise leave the page. */
function onDrop(panel, receive) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (panel.hidden) return;
      event.preventDefault();
      panel.classList.toggle("dragging", type === "dragover");
      if (type === "drop" && event.dataTransfer.files.length) receive([...event.dataTransfer.files], event.target);
    });
  }
}
