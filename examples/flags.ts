/**
 * Strict, typed command-line flags for the examples. `parseArgs` splits the command line; this adds
 * what it lacks: ranges, `--help`, and one clear line for a bad flag.
 *
 * ```ts
 * import { integer, parseFlags, text, toggle } from "./flags.ts";
 *
 * const flags = parseFlags({ command: "deno task greet", about: "Says hello." }, {
 *   name: text("Whom to greet", { default: "world" }),
 *   times: integer("How often", { default: 1, min: 1, max: 10 }),
 *   loud: toggle("Use capitals"),
 * });
 * ```
 *
 * @module
 */
import { parseArgs } from "@std/cli/parse-args";

/** One flag, whose value is a `T`. */
interface Flag<T> {
  readonly help: string;
  readonly default: T;
  /** Whether it may be given several times. Its value is then a list. */
  readonly repeats?: boolean;
  /** Absent for a flag that takes no value. */
  readonly value?: {
    /** What stands for the value in the help. */
    readonly label: string;
    /** What a good value is, in words that follow "must be". */
    readonly wanted: string;
    /** Gives `undefined` for a bad value. */
    parse(given: string): T | undefined;
  };
}

/** What the help says above the flags. */
interface Usage {
  readonly command: string;
  readonly about: string;
  /** The arguments that are not flags, as the help names them. All are required. */
  readonly operands?: readonly string[];
  /** Whether they may all be left out. */
  readonly optional?: boolean;
}

interface Range<Default> {
  readonly default: Default;
  readonly min: number;
  readonly max: number;
}

type Flags = Record<string, Flag<unknown>>;
type Values<F extends Flags> = { readonly [Name in keyof F]: F[Name]["default"] } & {
  readonly operands: string[];
};

/** A flag that is either there or not. */
export function toggle(help: string): Flag<boolean> {
  return { help, default: false };
}

/** A flag that takes any text. `label` stands for it in the help, as in `--listen URI`. */
export function text<Default extends string | undefined>(
  help: string,
  options: { readonly default: Default; readonly label?: string },
): Flag<string | Default> {
  const { label = "TEXT" } = options;
  return { help, default: options.default, value: { label, wanted: "text", parse: String } };
}

/** A flag that takes any text, any number of times. */
export function texts(help: string, label: string): Flag<string[]> {
  const value = { label, wanted: "text", parse: (given: string): string[] => [given] };
  return { help, default: [], repeats: true, value };
}

/** A flag that takes a number from `min` to `max`. */
export function number<Default extends number | undefined>(
  help: string,
  range: Range<Default>,
): Flag<number | Default> {
  return numeric(help, range, "a number", Number.isFinite);
}

/** A flag that takes a whole number from `min` to `max`. */
export function integer<Default extends number | undefined>(
  help: string,
  range: Range<Default>,
): Flag<number | Default> {
  return numeric(help, range, "a whole number", Number.isInteger);
}

/** Ends the program with one line on standard error, and the status for a bad command line. */
export function refuse(problem: string): never {
  console.error("%s", `error: ${problem} (see --help)`);
  Deno.exit(2);
}

/** Reads the command line. It ends the program after `--help`, or at the first bad flag. */
export function parseFlags<F extends Flags>(usage: Usage, flags: F): Values<F> {
  const { args } = Deno;
  const { operands: wanted = [] } = usage;
  const all: Flags = { ...flags, help: toggle("Show this help") };
  const valued = Object.keys(all).filter((name) => all[name].value !== undefined);
  const toggles = Object.keys(all).filter((name) => all[name].value === undefined);
  const given: Record<string, unknown> & { _: unknown[] } = parseArgs(joinNegatives(args), {
    string: [...valued, "_"],
    collect: valued.filter((name) => all[name].repeats),
    boolean: toggles,
    alias: { h: "help" },
    unknown: (arg: string) => !arg.startsWith("-") || refuseUnknown(arg),
  });
  const operands = given._.map(String);
  if (operands.length > wanted.length) refuseUnknown(operands[wanted.length]);
  for (const name of toggles) {
    if (args.some((arg) => arg.startsWith(`--${name}=`))) refuse(`--${name} takes no value`);
  }
  if (given.help) {
    console.log("%s", helpText(usage, all));
    Deno.exit(0);
  }
  const leftOut = usage.optional && operands.length === 0;
  if (operands.length < wanted.length && !leftOut) refuse(`give ${wanted.join(" and ")}`);
  const values = Object.entries(flags).map(([name, flag]) => [name, read(name, flag, given[name])]);
  return { ...Object.fromEntries(values), operands };
}

function numeric<Default extends number | undefined>(
  help: string,
  { default: fallback, min, max }: Range<Default>,
  kind: string,
  isOfKind: (value: number) => boolean,
): Flag<number | Default> {
  const parse = (given: string): number | undefined => {
    const value = Number(given);
    return isOfKind(value) && value >= min && value <= max ? value : undefined;
  };
  const wanted = `${kind} from ${min} to ${max}`;
  return { help, default: fallback, value: { label: "N", wanted, parse } };
}

function read(name: string, flag: Flag<unknown>, given: unknown): unknown {
  const { default: fallback, value } = flag;
  if (Array.isArray(given)) return given.flatMap((each) => read(name, flag, each));
  if (given === undefined) return fallback;
  if (value === undefined) return given;
  if (String(given).trim() === "") refuse(`--${name} needs a value`);
  return value.parse(String(given)) ??
    refuse(`--${name} is ${JSON.stringify(given)}, but must be ${value.wanted}`);
}

/** `parseArgs` would take the `-1` of `--tasks -1` for a flag. */
function joinNegatives(args: readonly string[]): string[] {
  const joined: string[] = [];
  for (const arg of args) {
    const isValue = /^-[\d.]/.test(arg) && /^--[^=]+$/.test(joined.at(-1) ?? "");
    joined.push(isValue ? `${joined.pop()}=${arg}` : arg);
  }
  return joined;
}

function refuseUnknown(arg: string): never {
  refuse(`${arg.startsWith("-") ? "unknown flag" : "unexpected argument"} ${JSON.stringify(arg)}`);
}

function helpText({ command, about, operands = [], optional }: Usage, flags: Flags): string {
  const rows = Object.entries(flags).map(([name, { help, default: fallback, repeats, value }]) => [
    value ? `--${name} ${value.label}` : `--${name}`,
    value && !repeats && fallback !== undefined ? `${help} (default ${fallback})` : help,
  ]);
  const width = Math.max(...rows.map(([flag]) => flag.length));
  const lines = rows.map(([flag, help]) => `  ${flag.padEnd(width)}  ${help}`);
  const call = [command, ...optional ? [`[${operands.join(" ")}]`] : operands].join(" ");
  return [about, "", `Usage: ${call} [flags]`, "", ...lines].join("\n");
}
