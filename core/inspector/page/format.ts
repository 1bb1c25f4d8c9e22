import type { Handler, Stall, View } from "../view.ts";

export function whole(count: number): string {
  return Math.round(count).toLocaleString("en");
}

/** Three digits at most, as in 12.3k. */
export function compact(count: number): string {
  return count.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 })
    .replace("K", "k");
}

export function percent(share: number): string {
  return `${Math.round(share * 100)}%`;
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${whole(count)} ${count === 1 ? one : many}`;
}

export function duration(ms: number): string {
  if (ms < 59_500) return `${(Math.max(ms, 0) / 1000).toFixed(ms < 9950 ? 1 : 0)}\xa0s`;
  if (ms < 90 * 60_000) return `${Math.round(ms / 60_000)}\xa0min`;
  return `${Math.round(ms / 3_600_000)}\xa0h`;
}

export function clockTime(time: number): string {
  return new Date(time).toLocaleTimeString("en-GB");
}

export function isMain({ threads }: View, thread: number): boolean {
  return thread === threads.length - 1;
}

export function threadName(view: View, thread: number): string {
  return isMain(view, thread) ? "Main thread" : `Core ${thread}`;
}

export function handlerName({ className, method }: Handler): string {
  return `${className}.${method}`;
}

/** What follows "stuck", as surely as it is known. */
export function placeOf({ evidence }: Stall, handler: string): string {
  return `${{ running: " in", awaiting: ", probably in", last: " after" }[evidence]} ${handler}`;
}

export function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}
