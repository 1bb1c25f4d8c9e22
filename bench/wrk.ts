import { refuse } from "./figures.ts";

export const CONNECTIONS = 64;

/** Puts `wrk`'s load on a URL. Gives how many requests were answered, and how many a second. */
export async function wrk(
  url: string,
  seconds: number,
  ...flags: string[]
): Promise<{ requests: number; rate: number }> {
  const args = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, ...flags, url];
  let report: string;
  try {
    const { stdout, stderr } = await new Deno.Command("wrk", { args }).output();
    report = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes)).join("");
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    refuse("wrk is not installed (apt-get install wrk)");
  }
  const requests = Number(/(\d+) requests in/.exec(report)?.[1]);
  const rate = Number(/^Requests\/sec:\s*([\d.]+)/m.exec(report)?.[1]);
  if (rate > 0 && !/Non-2xx|Socket errors/.test(report)) return { requests, rate };
  throw new Error(`Not every request was answered:\n${report}`);
}
