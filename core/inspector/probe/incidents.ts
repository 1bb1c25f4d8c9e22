import type { Cell } from "../../actors/cell.ts";
import type { Message } from "../../actors/mailbox.ts";
import type { ReportListener } from "../../actors/reporter.ts";
import type { ActorKey } from "../../records/address.ts";
import type { Logger } from "../../records/reports.ts";
import type { Thread } from "../../thread/thread.ts";
import { clip, labelled, signatureOf, threadItself } from "../names.ts";
import type { Report } from "../queries.ts";
import type { Incident } from "../view.ts";
import { whoIs } from "./census.ts";

/** Different incidents of one kind that are described between two flushes. The rest are counted. */
const MOST_DESCRIBED = 16;
const LONGEST_ERROR = 1000;
const LONGEST_STACK = 4000;
const MOST_CAUSES = 4;
/** Warnings of dead letters and stalls, which would otherwise be listed twice. */
const SEEN_AT_FIRST_HAND = /^(Dead letters?:|Core \d+ has been blocked)/;
/** The cause of a warning or a dead letter, from where it begins to quote: that may be a message. */
const QUOTED_IN_CAUSE = /((?<!^Cluster): .*?)(?:"|(?<= )').*/s;
/** `JSON.parse` quotes its input, and a handler's input is a message. */
const QUOTED_JSON = /(?:Unexpected token '|").*(?= is not valid JSON)/s;

type Description = Omit<Incident, "kind" | "time" | "count">;

/**
 * Passes a thread's failures, warnings and dead letters on. Each goes at once, since the thread
 * may get stuck next; its repeats wait for a flush, so that a storm of them stays cheap.
 */
export class IncidentListener implements ReportListener {
  readonly #thread: Thread;
  readonly #post: (report: Report) => void;
  /** By kind, and then by what tells one from another. "" has those that were only counted. */
  readonly #recent = new Map<Incident["kind"], Map<string, Description & { count: number }>>();

  constructor(thread: Thread, post: (report: Report) => void) {
    this.#thread = thread;
    this.#post = post;
  }

  logged(level: keyof Logger, cell: Cell | undefined, message: string, details: unknown[]): void {
    if (level !== "error" && (level !== "warn" || SEEN_AT_FIRST_HAND.test(message))) return;
    const description = {
      who: cell?.type === undefined ? threadItself(this.#thread.self) : whoIs(cell),
      text: withoutQuotes(clip(message, LONGEST_ERROR)),
      // A warning's error comes from a connection, and may quote what the peer sent.
      ...level === "error" && details.length > 0 ? describeError(details[0]) : {},
    };
    const kind = level === "error" ? "failure" : "warning";
    this.#note(kind, signatureOf(description), () => description);
  }

  engineError(message: string, details: unknown[]): void {
    this.logged("error", undefined, message, details);
  }

  fatal(cell: Cell | undefined, thrown: unknown): void {
    this.#post({ crash: { who: cell && whoIs(cell), error: describeError(thrown).error } });
  }

  deadLetter(target: ActorKey, { method }: Message, why: string): void {
    this.#note("dead letter", `${target} ${method.id} ${why}`, () => ({
      who: labelled(this.#thread.caller.labels, target),
      text: `${clip(method.name)} was not handled (${withoutQuotes(clip(why))})`,
    }));
  }

  flush(): void {
    const time = this.#thread.clock.now();
    const repeats = [...this.#recent].flatMap(([kind, recent]) =>
      [...recent.values()].filter(({ count }) => count > 0).map((each) => ({ ...each, kind, time }))
    );
    this.#recent.clear();
    if (repeats.length > 0) this.#post({ incidents: repeats });
  }

  #note(kind: Incident["kind"], key: string, describe: () => Description): void {
    const { clock, self } = this.#thread;
    if (!this.#recent.has(kind)) this.#recent.set(kind, new Map());
    const recent = this.#recent.get(kind)!;
    const known = recent.get(key) ?? recent.get("");
    if (known !== undefined) known.count++;
    else if (recent.size === MOST_DESCRIBED) {
      recent.set("", { who: threadItself(self), text: "Too many others to list", count: 1 });
    } else {
      const description = describe();
      recent.set(key, { ...description, count: 0 });
      this.#post({ incidents: [{ ...description, kind, time: clock.now(), count: 1 }] });
    }
  }
}

/** As `headingOf`, for an error that is text already: its name and message, or a thrown value. */
export function redacted(error: string): string {
  if (!/^([\w$]+: |")/.test(error)) return "A thrown value, which is not shown";
  return clip(error.replace(QUOTED_JSON, "…"), LONGEST_ERROR);
}

function withoutQuotes(text: string): string {
  return text.replace(QUOTED_IN_CAUSE, "$1…");
}

/** Leaves out an error's other fields, and any object that is thrown: they may hold a message. */
function describeError(thrown: unknown): { error: string; stack?: string } {
  try {
    const lines = framesOf(thrown);
    let error = thrown;
    for (let depth = 0; depth < MOST_CAUSES && error instanceof Error && error.cause; depth++) {
      error = error.cause;
      lines.push(`Caused by ${headingOf(error)}`, ...framesOf(error));
    }
    return { error: headingOf(thrown), stack: clip(lines.join("\n"), LONGEST_STACK) };
  } catch {
    return { error: "An error that throws when it is read" };
  }
}

function headingOf(thrown: unknown): string {
  if (thrown instanceof Error) {
    return clip(`${thrown.name}: ${thrown.message}`, LONGEST_ERROR).replace(QUOTED_JSON, "…");
  }
  if (typeof thrown === "string") return clip(thrown, LONGEST_ERROR);
  return `A thrown ${thrown === null ? "null" : typeof thrown}, which is not shown`;
}

function framesOf(thrown: unknown): string[] {
  const stack = thrown instanceof Error ? String(thrown.stack) : "";
  const start = stack.indexOf("\n    at ");
  return start < 0 ? [] : stack.slice(start + 1).split("\n").map((line) => line.trim());
}
