// The thread of one store, and the only one that loads the driver. A name that it holds stays held
// while the program's own threads are blocked.

import { faultOf } from "../port/protocol.ts";
import { type Address, locationOf } from "./address.ts";
import type { Call, Command, Events, Notice, Reply } from "./control.ts";
import { Database } from "./database.ts";
import { OpenName } from "./open_name.ts";

interface Opener {
  readonly open: OpenName;
  readonly events: Events;
  readonly control: MessagePort;
}

const scope = self as unknown as Pick<Worker, "onmessage" | "postMessage">;
const openers = new Map<number, Opener>();
const names = new Map<string, Opener>();
let database: Promise<Database> | undefined;

scope.onmessage = ({ data: command }: MessageEvent<Command>): void => {
  if (command.type === "connect") connect(command);
  else void disconnect(command.id).then(() => scope.postMessage(command.id));
};
// In a bundle, this runs late, and what was posted before would have been lost.
scope.postMessage(null);

function connect(opening: Extract<Command, { type: "connect" }>): void {
  const { id, address, name, control } = opening;
  const post = (reply: Reply): void => control.postMessage(reply);
  const events: Events = {
    log: (...args) => post(["log", args]),
    outage: (...args) => post(["outage", args]),
    lost: (...args) => post(["lost", args]),
    enqueued: (...args) => post(["enqueued", args]),
  };
  const reserve = (): Promise<Database> => {
    if (names.has(name)) {
      throw new Deno.errors.AlreadyExists(`the name ${JSON.stringify(name)} is open already`);
    }
    names.set(name, opener);
    return database ??= openDatabase(address);
  };
  const opener = { events, control, open: new OpenName(opening, { events, reserve, notify }) };
  openers.set(id, opener);
  control.onmessage = async ({ data: [ticket, method, args] }: MessageEvent<Call>) => {
    const calling: Promise<unknown> = Reflect.apply(opener.open[method], opener.open, args);
    post([ticket, await calling.catch(faultOf)]);
  };
}

async function disconnect(id: number): Promise<void> {
  const opener = openers.get(id)!;
  await opener.open.close();
  opener.control.close();
  openers.delete(id);
  for (const [name, holder] of names) if (holder === opener) names.delete(name);
  if (openers.size === 0) void database?.then((open) => open.close(), () => {});
}

async function openDatabase(address: Address): Promise<Database> {
  const log: Events["log"] = (level, problem) =>
    names.values().next().value?.events.log(
      level,
      `PostgreSQL at ${locationOf(address)}${problem}`,
    );
  try {
    const opened = await Database.open(address, (cause) => {
      for (const { events } of names.values()) events.outage(cause !== undefined);
      if (cause === undefined) log("info", " is available again");
      else log("warn", ` is unavailable (${cause.message}). Loads and commits wait for it`);
    });
    for (const warning of opened.schema.warnings) log("warn", `: ${warning}`);
    return opened;
  } catch (error) {
    database = undefined;
    throw error;
  }
}

function notify(notices: Notice[]): void {
  for (const [name, mail] of Map.groupBy(notices, ({ name }) => name)) {
    void names.get(name)?.open.wake(mail.map(({ key, time }) => ({ key, time })));
  }
}
