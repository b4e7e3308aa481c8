import { clock, element, number } from "./text.js";

const MARGIN = { left: 38, top: 6, bottom: 20 };
/** A young node's chart spans one minute, and then grows with its history. */
const SHORTEST_SPAN_MS = 60_000;

const compact = new Intl.NumberFormat("en", { notation: "compact" });

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** The least of 2, 4, 6, 10, 20, 40… that holds `value`, so that its half is round too. */
function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return [2, 4, 6, 10].map((step) => step * unit).find((top) => top >= value);
}

/** A line chart in a card. Each of `series` is a sample's `field`, with a `label` and a `tone`. */
export class Chart {
  #legend = element("p", "legend");
  #svg;
  #samples = [];
  /** Where the pointer is, from the chart's left edge. */
  #pointerX;

  constructor(card, series) {
    this.series = series;
    this.#svg = shape("svg", { role: "img", "aria-label": card.textContent });
    card.append(this.#legend, this.#svg);
    const point = (x) => {
      this.#pointerX = x;
      this.draw(this.#samples);
    };
    this.#svg.addEventListener("pointermove", ({ clientX }) => {
      point(clientX - this.#svg.getBoundingClientRect().left);
    });
    this.#svg.addEventListener("pointerleave", () => point(undefined));
  }

  draw(samples) {
    this.#samples = samples;
    const { width, height } = this.#svg.getBoundingClientRect();
    const end = samples.at(-1)?.time ?? Date.now();
    const span = Math.max(SHORTEST_SPAN_MS, end - (samples[0]?.time ?? end));
    const values = this.series.flatMap(({ field }) => samples.map((sample) => sample[field] ?? 0));
    const top = ceiling(Math.max(0, ...values));
    const floor = height - MARGIN.bottom;
    const x = (time) => width - ((end - time) / span) * (width - MARGIN.left);
    const y = (value) => floor - (value / top) * (floor - MARGIN.top);

    const grid = [0, top / 2, top].flatMap((value) => [
      shape("path", { class: "grid", d: `M${MARGIN.left},${y(value)}H${width}` }),
      label(MARGIN.left - 8, y(value) + 4, "end", compact.format(value)),
    ]);
    const times = [
      label(MARGIN.left, height - 2, "start", clock(end - span)),
      label(width, height - 2, "end", clock(end)),
    ];
    const lines = this.series.flatMap(({ field, tone }) => {
      const points = samples
        .filter((sample) => sample[field] !== null && sample.time <= end)
        .map((sample) => [x(sample.time), y(sample[field])]);
      if (points.length === 0) return [];
      const d = `M${points[0]}L${points.join(" ")}`;
      return [
        shape("path", { class: `area ${tone}`, d: `${d}V${floor}H${points[0][0]}Z` }),
        shape("path", { class: `line ${tone}`, d }),
      ];
    });
    this.#svg.replaceChildren(...grid, ...times, ...lines);

    const pointed = samples.find(({ time }) => x(time) >= this.#pointerX);
    if (pointed) {
      this.#svg.append(shape("path", { class: "pointer", d: `M${x(pointed.time)},0V${floor}` }));
    }
    this.#describe(pointed ?? samples.at(-1), pointed ? clock(pointed.time) : "");
  }

  #describe(sample, when) {
    const entries = this.series.map(({ field, label, tone }) => {
      const value = sample?.[field] ?? null;
      const figure = element("b", tone, value === null ? "–" : number(value));
      return element("span", "", figure, ` ${label}`);
    });
    this.#legend.replaceChildren(when, ...entries);
  }
}

function label(x, y, anchor, text) {
  return shape("text", { x, y, "text-anchor": anchor }, text);
}
