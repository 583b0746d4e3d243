// The Explore tab: ERLE against taps, from POST /v1/erle.

import { createChart } from "./chart.js";
import { element, latestOnly, say } from "./dom.js";
import { post } from "./service.js";

const TAPS = [1, 3, 5, 7, 11, 15, 23, 31, 47, 63];
const ROOM_RATE_HZ = 16000;

export function setUpExplore(panel) {
  const form = panel.querySelector("form");
  const card = panel.querySelector(".curves");
  const draw = createChart(card.querySelector("svg"));

  const update = latestOnly(panel, async (signal) => {
    const fields = form.elements;
    fields.cross_terms.disabled = fields.structure.value !== "pt-wola";
    const windows = [...fields.window].map((box, style) => ({ box, style })).filter(({ box }) => box.checked);
    const curves = [];
    try {
      if (!form.reportValidity()) throw new Error("A value is missing or out of range.");
      if (!windows.length) throw new Error("Choose at least one analysis window.");
      say(panel, card.hidden ? "Computing…" : "");
      for (const { box, style } of windows) {
        const { results } = await post("v1/erle", { ...readQuery(fields), analysis_window: box.value }, signal);
        curves.push({ style, name: box.parentElement.textContent.trim(), results });
      }
    } finally {
      // Curves for other settings would mislead.
      if (!signal.aborted) card.hidden = !curves.length || curves.length < windows.length;
    }
    const series = curves.map(({ style, results }) => ({ style, points: results.map((row) => [row.taps, row.erle_db]) }));
    draw({ series, xMax: TAPS.at(-1) + 1, xUnit: "taps", title: "Steady-state ERLE", dots: true });
    fillTable(card.querySelector("table"), curves);
    say(panel, "");
  });

  form.addEventListener("change", update);
  form.addEventListener("submit", (event) => event.preventDefault());
  panel.addEventListener("show", () => card.hidden && update());
}

function readQuery({ structure, cross_terms, fft_size, synthesis_window, t60_ms, echo_length }) {
  const query = {
    room: { length: echo_length.valueAsNumber, t60_ms: t60_ms.valueAsNumber, sample_rate: ROOM_RATE_HZ },
    structure: structure.value,
    fft_size: Number(fft_size.value),
    hop: fft_size.value / 2,
    synthesis_window: synthesis_window.value,
    taps: structure.value === "conventional" ? [1] : TAPS,
  };
  if (structure.value !== "pt-wola") return query;
  const fewestTaps = 2 * cross_terms.valueAsNumber + 1;
  return { ...query, cross_terms: cross_terms.valueAsNumber, taps: [fewestTaps, ...TAPS.filter((taps) => taps > fewestTaps)] };
}

function fillTable(table, curves) {
  const row = (heading, cells, className = "") =>
    element("tr", {}, element("th", { scope: "row", className }, heading), ...cells.map((text) => element("td", {}, text)));
  const { results } = curves[0];
  table.replaceChildren(
    row("Taps", results.map(({ taps }) => taps)),
    ...curves.map((curve) =>
      row(`● ${curve.name}, dB`, curve.results.map(({ erle_db }) => erle_db?.toFixed(1) ?? "–"), `series-${curve.style}`),
    ),
    row("Multiplications", results.map(({ real_multiplications }) => real_multiplications.toLocaleString("en"))),
  );
}
