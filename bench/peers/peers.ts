// Who takes part, in which workloads, and how each is built and started.

import { createHash } from "node:crypto";
import { cp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { ProgramName } from "./programs/program.ts";
import type { PeerName, Workload } from "./workload.ts";

export interface Peer {
  readonly name: PeerName;
  /** Tells apart two ways of running one peer. */
  readonly label: string;
  /** Whether it compiles by what it has seen, and so must first be shown every workload. */
  readonly adaptive: boolean;
  takes(workload: Workload): boolean;
  /** Builds it if need be, and gives its command line. Throws `AbsentPeer` if it is not installed. */
  command(cores: number): Promise<string[]>;
}

export class AbsentPeer extends Error {}

const source = (name: string) => fileURLToPath(new URL(`./programs/${name}`, import.meta.url));
const across = (...programs: ProgramName[]) => (workload: Workload) =>
  workload.cores > 1 && programs.includes(workload.program);
const isActorWorkload = ({ program }: Workload) => !/^(pool$|everyday-)/.test(program);
const cafTakes = ({ program }: Workload) => !/^(pool$|ordinary-|everyday-|savina-)/.test(program);
const DENO_RUN = [Deno.execPath(), "run", "-A", "--v8-flags=--expose-gc"];
const ERLANG_MODULES = ["peer", "drive", "ordinary", "savina"].map((name) => `erlang_${name}.erl`);

function script(name: PeerName, label: string, module: string, takes: Peer["takes"]): Peer {
  const run = [...DENO_RUN, source("host.ts"), module];
  return { name, label, adaptive: true, takes, command: (n) => Promise.resolve([...run, `${n}`]) };
}

/** Troupe as it was at `commit`, with today's programs. */
export function baseline(commit: string): Peer {
  let checkout: Promise<string> | undefined;
  async function command(cores: number): Promise<string[]> {
    const folder = await (checkout ??= checkOut(commit));
    const host = join(folder, "programs", "host.ts");
    return [...DENO_RUN, "--config", join(folder, "deno.json"), host, "troupe.ts", `${cores}`];
  }
  return { name: "baseline", label: commit, adaptive: true, takes: () => true, command };
}

async function checkOut(commit: string): Promise<string> {
  const folder = await Deno.makeTempDir({ prefix: "troupe-bench-" });
  addEventListener("unload", () => Deno.removeSync(folder, { recursive: true }));
  const archive = join(folder, "all.tar");
  const args = ["-C", source("../../.."), "archive", "-o", archive, "--end-of-options", commit];
  const { success } = await new Deno.Command("git", { args }).output();
  if (!success) throw new AbsentPeer("git does not find that commit");
  await new Deno.Command("tar", { args: ["-xf", archive], cwd: folder }).output();
  await cp(source(""), join(folder, "programs"), { recursive: true });
  return folder;
}

function erlang(label: string, placement: string, takes: Peer["takes"]): Peer {
  async function command(cores: number): Promise<string[]> {
    const folder = await build(
      ERLANG_MODULES,
      "erlang-base",
      (files, to) => ["erlc", "-o", to, ...files],
    );
    const vm = ["+S", `${cores}:${cores}`, "+P", "4000000", "-env", "ERL_CRASH_DUMP_SECONDS", "0"];
    return ["erl", ...vm, "-noshell", "-pa", folder, "-s", "erlang_peer", "main", placement];
  }
  return { name: "erlang", label, adaptive: false, takes, command };
}

async function cafCommand(cores: number): Promise<string[]> {
  const folder = await build(["caf_peer.cpp"], "g++ and libcaf-dev 0.17", ([file], to) => {
    const flags = ["-std=c++17", "-O2", "-DNDEBUG", "-pthread"];
    return ["c++", ...flags, file, "-o", join(to, "peer"), "-lcaf_core"];
  });
  return [join(folder, "peer"), `${cores}`];
}

export const PEERS: readonly Peer[] = [
  script("troupe", "Troupe", "troupe.ts", () => true),
  script(
    "postmessage",
    "postMessage",
    "post_message.ts",
    ({ program }) => ["stream", "records", "bytes", "pingPong", "ask"].includes(program),
  ),
  script("comlink", "Comlink", "comlink.ts", across("stream", "records", "bytes", "ask")),
  script("piscina", "Piscina", "piscina.ts", across("pool")),
  erlang("Erlang", "free", isActorWorkload),
  erlang(
    "Erlang, pinned",
    "pinned",
    across(
      "stream",
      "records",
      "bytes",
      "pingPong",
      "ask",
      "ring",
      "fanIn",
      "fanOut",
      "broadcast",
      "ordinary-numbers",
      "ordinary-nested",
      "ordinary-rows",
      "ordinary-async",
      "ordinary-ready",
      "ordinary-ask",
    ),
  ),
  { name: "caf", label: "CAF", adaptive: false, takes: cafTakes, command: cafCommand },
  script("ring", "bare ring", "bare_ring.ts", across("stream", "pingPong")),
];

/** Compiles into a temporary folder, which later runs reuse: the C++ takes long to compile. */
async function build(
  names: string[],
  packages: string,
  compile: (files: string[], folder: string) => string[],
): Promise<string> {
  const files = names.map(source);
  const hash = createHash("sha256").update(`${compile}`);
  for (const file of files) hash.update(await Deno.readFile(file));
  const folder = join(tmpdir(), `troupe-bench-${Deno.uid()}-${hash.digest("hex").slice(0, 16)}`);
  const found = await Deno.lstat(folder).catch(() => undefined);
  if (found?.uid === Deno.uid()) return folder;

  const draft = await Deno.makeTempDir({ prefix: "troupe-bench-" });
  const [compiler, ...args] = compile(files, draft);
  const absent = new AbsentPeer(`it needs ${packages}`);
  try {
    const { success, stderr } = await new Deno.Command(compiler, { args }).output();
    const complaint = new TextDecoder().decode(stderr);
    if (/caf\/all\.hpp.*(No such file|not found)/.test(complaint)) throw absent;
    if (!success) {
      throw new Error(`Cannot compile ${names.join(", ")}, which needs ${packages}:\n${complaint}`);
    }
    await Deno.rename(draft, folder);
    return folder;
  } catch (error) {
    await Deno.remove(draft, { recursive: true });
    throw error instanceof Deno.errors.NotFound ? absent : error;
  }
}
