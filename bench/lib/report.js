const format = (value) =>
  value.toLocaleString("en", { maximumSignificantDigits: value >= 1000 ? 4 : 3 });

/** Prints each figure as it comes, beside its target if it has one. */
export class Report {
  #met = 0;
  #missed = [];

  /** The targets are for the full counts, so a scaled run is not `judged`. */
  constructor(judged) {
    this.judged = judged;
  }

  /** A target is `{ atMost }` or `{ atLeast }`. */
  figure(name, value, unit, { atMost, atLeast } = {}) {
    let verdict = "";
    if (this.judged && (atMost ?? atLeast) !== undefined) {
      const met = atMost === undefined ? value >= atLeast : value <= atMost;
      const target = atMost === undefined ? `≥ ${format(atLeast)}` : `≤ ${format(atMost)}`;
      verdict = `${target.padEnd(9)} ${met ? "met" : "MISSED"}`;
      if (met) this.#met++;
      else this.#missed.push(name);
    }
    const line = `  ${name.padEnd(58)} ${format(value).padStart(9)} ${unit.padEnd(7)} ${verdict}`;
    console.log(line.trimEnd());
  }

  summary() {
    const counts = `${this.#met} targets met, ${this.#missed.length} missed`;
    return [counts, ...this.#missed].join("\n  ");
  }
}
