import { Cron } from "croner";
import { messageOf, refuseType, show } from "../../util/checks.ts";

const HOUR = 3_600_000;
const MAX_LENGTH = 256;
/** Croner also takes a date, for a job that runs once. */
const DATE = /:/;

/** When a message comes again and again. */
export interface Schedule {
  readonly cron: string;
  readonly timeZone: string;
}

/** `action` follows "Cannot". */
export function checkSchedule(action: string, { cron, timeZone }: Schedule, from: number): void {
  const wanted = 'a cron expression, such as "30 9 * * MON-FRI"';
  if (typeof cron !== "string" || cron.length > MAX_LENGTH || DATE.test(cron)) {
    refuseType(action, "cron", cron, wanted);
  }
  try {
    new Intl.DateTimeFormat("en", { timeZone });
  } catch {
    refuseType(action, "timeZone", timeZone, 'the name of one, such as "Europe/Paris"');
  }
  let next;
  try {
    next = nextTime({ cron, timeZone }, from);
  } catch (cause) {
    const problem = `cron is ${show(cron)}, and must be ${wanted} (${messageOf(cause)})`;
    throw new TypeError(`Cannot ${action}: ${problem}`, { cause });
  }
  if (next === undefined) {
    refuseType(action, "cron", cron, "an expression for a time that is to come");
  }
}

/**
 * The first of its times after `now`. When the clocks go back, a time of day comes once, and what
 * runs every hour goes on as usual.
 */
export function nextTime({ cron, timeZone }: Schedule, now: number): number | undefined {
  const local = new Cron(cron, { timezone: timeZone });
  let next = local.nextRun(new Date(now));
  // In the hour that is repeated, croner gives the times of the first one.
  while (next !== null && +next <= now) next = local.nextRun(next);
  if (next === null) return undefined;
  if (!isHourly(cron)) return +next;
  const { offsetNanoseconds } = Temporal.Instant.fromEpochMilliseconds(Math.floor(now))
    .toZonedDateTimeISO(timeZone);
  const steady = new Cron(cron, { utcOffset: offsetNanoseconds / 60e9 }).nextRun(new Date(now));
  return steady !== null && +steady <= now + HOUR ? Math.min(+steady, +next) : +next;
}

function isHourly(cron: string): boolean {
  const fields = cron.trim().split(/\s+/);
  return fields[0].toLowerCase() === "@hourly" || fields[fields.length === 5 ? 1 : 2] === "*";
}
