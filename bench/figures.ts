/** The value that `fraction` of the samples are below. */
export function quantile(samples: readonly number[], fraction: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * fraction;
  const below = sorted[Math.floor(at)];
  return below + (sorted[Math.ceil(at)] - below) * (at % 1);
}

export const median = (samples: readonly number[]): number => quantile(samples, 0.5);

/** Three significant digits. */
export const figure = (n: number): string =>
  n.toLocaleString("en", { maximumSignificantDigits: 3 });

export const thousands = (rate: number): string => Math.round(rate / 1000).toLocaleString("en");

export const verdict = (met: boolean): string => met ? "met" : "MISSED";

/** Ends the program over a bad flag. */
export function refuse(problem: string): never {
  console.error(`Cannot run: ${problem}`);
  Deno.exit(2);
}

/** The rows whose id matches the pattern given to `--only`. */
export function select<Row extends { id: string }>(rows: readonly Row[], only = ""): Row[] {
  let pattern: RegExp;
  try {
    pattern = new RegExp(only);
  } catch {
    refuse(`--only is "${only}", and must be a regular expression`);
  }
  const chosen = rows.filter(({ id }) => pattern.test(id));
  if (chosen.length > 0) return chosen;
  refuse(`--only "${only}" matches none of ${rows.map(({ id }) => id).join(", ")}`);
}
