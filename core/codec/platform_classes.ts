// Values of the platform that `structuredClone` refuses. Their names and data are part of the
// cluster's format, so neither ever changes.

const DURATION_FIELDS = [
  ...["years", "months", "weeks", "days", "hours", "minutes", "seconds"],
  ...["milliseconds", "microseconds", "nanoseconds"],
] as (keyof Temporal.DurationLikeObject)[];

/** No name of a user's starts with this. */
export const PLATFORM_PREFIX = "@";

export function platformClasses() {
  const { Duration, Instant, ZonedDateTime } = Temporal;
  const plain = [
    "PlainDate",
    "PlainDateTime",
    "PlainMonthDay",
    "PlainTime",
    "PlainYearMonth",
  ] as const;
  return [
    entry("URL", URL, (url) => url.href, (href) => new URL(href)),
    entry("URLSearchParams", URLSearchParams, String, (text) => new URLSearchParams(text)),
    entry("Headers", Headers, (headers) => [...headers], (pairs) => new Headers(pairs)),
    entry("Temporal.Instant", Instant, (time) => time.epochNanoseconds, (ns) => new Instant(ns)),
    entry(
      "Temporal.ZonedDateTime",
      ZonedDateTime,
      (time) => [time.epochNanoseconds, time.timeZoneId, time.calendarId] as const,
      (parts) => new ZonedDateTime(...parts),
    ),
    // As text, 1,500 milliseconds would come back as a second and 500.
    entry(
      "Temporal.Duration",
      Duration,
      (duration) => DURATION_FIELDS.map((field) => duration[field]),
      (fields) => new Duration(...fields),
    ),
    ...plain.map((name) =>
      entry<object, string>(
        `Temporal.${name}`,
        Temporal[name],
        String,
        (text) => Temporal[name].from(text),
      )
    ),
  ];
}

function entry<T extends object, Data>(
  name: string,
  Class: { readonly prototype: T },
  encode: (value: T) => Data,
  decode: (data: Data) => T,
) {
  return {
    name: PLATFORM_PREFIX + name,
    Class,
    encode: encode as (value: object) => unknown,
    decode: decode as (data: unknown) => object,
  };
}
