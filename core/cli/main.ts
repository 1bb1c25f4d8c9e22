import { parseArgs } from "node:util";
import { messageOf } from "../util/checks.ts";
import { type Command, keys, names, queued, remove, retry } from "./commands.ts";
import { copy } from "./copy.ts";
import { note, Output, quote } from "./output.ts";
import { show } from "./show.ts";
import { type Kind, kindOf } from "./stores/open.ts";

const COMMANDS: Record<string, [operands: string, run: Command, help: string]> = {
  names: ["STORE", names, "List the names, and count their keys and messages"],
  keys: ["STORE NAME", keys, "List the keys of a name"],
  show: ["STORE NAME KEY", show, "Print a key's state, alarm, steps and collections"],
  queued: ["STORE [NAME] [KEY]", queued, "List the messages that wait or are set aside"],
  retry: ["STORE [NAME] [KEY]", retry, "Put the messages that are set aside back"],
  delete: ["STORE NAME [KEY]", remove, "Remove a key, or a whole name. It must not be open"],
  copy: ["FROM TO [NAME]", copy, "Copy every name, or one, to another store"],
};

const OPTIONS = {
  "json": { type: "boolean" },
  "set-aside": { type: "boolean" },
  "yes": { type: "boolean", short: "y" },
  "schema": { type: "string" },
  "namespace": { type: "string" },
  "creds": { type: "string" },
  "ca": { type: "string" },
  "help": { type: "boolean", short: "h" },
} as const;

/** The one command or kind of store that an option is for. Passing over it could do harm. */
const USES: Partial<Record<keyof typeof OPTIONS, string>> = {
  "set-aside": "queued",
  "yes": "delete",
  "schema": "PostgreSQL" satisfies Kind,
  "namespace": "NATS" satisfies Kind,
  "creds": "NATS" satisfies Kind,
  "ca": "NATS" satisfies Kind,
};

const HAS_PASSWORD = /:\/.*@|password=/is;

const HELP = `Usage: deno run -A jsr:@troupe/actors/cli COMMAND STORE ...

Commands:
${
  Object.entries(COMMANDS)
    .map(([name, [operands, , help]]) => `  ${`${name} ${operands}`.padEnd(27)}${help}`).join("\n")
}

A store is the path of an SQLite file, a postgres:// URL, or a nats:// URL. JetStream is only read.

Options:
  --json            Print one JSON value
  --set-aside       For queued: list only the messages that are set aside
  -y, --yes         For delete: on a terminal, do not ask before removing a whole name
  --schema NAME     The schema in PostgreSQL. Default troupe
  --namespace NAME  The cluster's namespace in NATS. Default default
  --creds FILE      A .creds file for NATS
  --ca FILE         The authorities to trust for NATS
  -h, --help        Print this
  --                End the options, before a key that starts with a dash`;

/** Gives the exit status. */
export async function main(args: string[]): Promise<number> {
  try {
    const { values, positionals } = parse(args);
    const [command, ...operands] = positionals;
    await using output = new Output(values.json === true);
    if (values.help) await output.line(HELP);
    else {
      const run = commandFor(command, operands);
      checkUses(values, [command, ...operands.slice(0, command === "copy" ? 2 : 1).map(kindOf)]);
      await run({ operands, options: values, output });
    }
    return 0;
  } catch (error) {
    const cause = error instanceof SuppressedError ? error.suppressed : error;
    // Whoever reads the output has seen enough, as `head` does.
    if (cause instanceof Deno.errors.BrokenPipe) return 0;
    // A URL in the wrong place is taken for a name or a key, which errors show.
    const secrets = args.filter((arg) => HAS_PASSWORD.test(arg)).map(quote);
    const hide = (text: string, secret: string): string => text.replaceAll(secret, "<the URL>");
    note(`error: ${secrets.reduce(hide, messageOf(cause))}`);
    return 1;
  }
}

function parse(args: string[]) {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (cause) {
    // What follows the first sentence is advice for another case.
    throw new Error(`${messageOf(cause).split(/\.\s/)[0]}. See --help`, { cause });
  }
}

function commandFor(name: string | undefined, operands: string[]): Command {
  // What stands in its place is not shown, since it may be a URL with a password.
  if (name === undefined || !Object.hasOwn(COMMANDS, name)) {
    throw new Error(`The command must be one of ${Object.keys(COMMANDS).join(", ")}. See --help`);
  }
  const [usage, run] = COMMANDS[name];
  const wanted = usage.split(" ");
  const least = wanted.filter((operand) => !operand.startsWith("[")).length;
  if (operands.length < least || operands.length > wanted.length) {
    throw new Error(`The command is: ${name} ${usage}`);
  }
  if (operands.includes("")) throw new Error(`${wanted[operands.indexOf("")]} is empty`);
  return run;
}

function checkUses(options: object, present: string[]): void {
  for (const [option, value] of Object.entries(options)) {
    const use = USES[option as keyof typeof USES];
    if (use !== undefined && !present.includes(use)) {
      throw new Error(`--${option} is only for ${use}`);
    }
    if (value === "") throw new Error(`--${option} is empty`);
  }
}
