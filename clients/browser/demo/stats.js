import { element } from "./dom.js";

// Not awaited here, which would leave the page's buttons dead until it arrives.
const plainWords = {};
fetch(new URL("../warnings.json", import.meta.url)).then(async (reply) => Object.assign(plainWords, await reply.json()));

const FIGURES = [
  ["erle_db", "Echo removed", "dB"],
  ["delay_ms", "Echo delay", "ms"],
  ["erl_db", "Room loss (ERL)", "dB"],
  ["drift_ppm", "Clock drift", "ppm"],
];

export function showStats(container, stats) {
  const tiles = FIGURES.map(([name, label, unit]) => {
    const text = stats[name] === null ? "–" : `${Math.round(stats[name])} ${unit}`;
    return element("div", {}, element("dt", {}, label), element("dd", { className: name }, text));
  });
  const warnings = stats.warnings.map((code) => element("p", { className: "notice" }, plainWords[code] ?? code));
  container.replaceChildren(element("dl", {}, ...tiles), ...warnings);
}
