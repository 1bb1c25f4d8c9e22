// A real PostgreSQL server on loopback, for tests and benchmarks.

import { existsSync, readdirSync } from "node:fs";
import { startProcess } from "./process.ts";
import { tempDir } from "./temp_dir.ts";
import { lacks } from "./tools.ts";

/** Debian keeps a folder for each version there, outside the PATH. */
const VERSIONS = "/usr/lib/postgresql";
const NOBODY = 65534;
const PASSWORD = "open-sesame";
/** Below the ports that the system deals out, so that none is taken while its server is down. */
const [FIRST_PORT, PORTS] = [20_000, 10_000];

let absent: boolean | undefined;

/** The path of one of PostgreSQL's programs, in its latest version. */
function postgresProgram(name: string): string {
  const versions = existsSync(VERSIONS) ? readdirSync(VERSIONS).sort((a, b) => +b - +a) : [];
  return versions.map((each) => `${VERSIONS}/${each}/bin/${name}`).find(existsSync) ?? name;
}

/** Whether tests that need the server must be left out. It says so. */
export function lacksPostgres(): boolean {
  return absent ??= lacks(postgresProgram("postgres"), "postgresql");
}

/** A test that is left out if PostgreSQL is not installed. */
export function postgresTest(name: string, fn: (t: Deno.TestContext) => Promise<void>) {
  Deno.test({ name, ignore: lacksPostgres(), fn });
}

/** Starts a program that refuses to run as root. */
function startUnprivileged(program: string, args: string[]) {
  if (Deno.uid() !== 0) return startProcess(program, args);
  const user = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups", "--pdeathsig=QUIT"];
  return startProcess("setpriv", [...user, program, ...args], { cwd: "/" });
}

/** A folder for such a program, with files that only it can read. */
export function unprivilegedDir(files: Record<string, string> = {}) {
  const directory = tempDir("troupe-postgres-");
  const handOver = (path: string) => Deno.uid() === 0 && Deno.chownSync(path, NOBODY, NOBODY);
  handOver(directory.path);
  for (const [name, text] of Object.entries(files)) {
    Deno.writeTextFileSync(`${directory.path}/${name}`, text, { mode: 0o600 });
    handOver(`${directory.path}/${name}`);
  }
  return directory;
}

/** Calls `launch` with other ports for as long as the one that it is given is in use. */
export async function onFreePort<T>(launch: (port: number) => Promise<T>) {
  for (;;) {
    const port = FIRST_PORT + Math.floor(Math.random() * PORTS);
    try {
      return { port, process: await launch(port) };
    } catch (error) {
      if (!String(error).includes("Address already in use")) throw error;
    }
  }
}

async function run(program: string, args: string[]): Promise<string[]> {
  const process = startUnprivileged(postgresProgram(program), args);
  if (!(await process.ended).success) throw new Error(process.stderr.entries.join("\n"));
  return process.stdout.entries;
}

export interface PostgresOptions {
  /** As in postgresql.conf. The defaults are the server's own, so it syncs each commit. */
  readonly settings?: Record<string, string>;
  readonly tls?: Deno.TlsCertifiedKeyPem;
  /** The URL of a server to be a read-only replica of. */
  readonly replicaOf?: string;
}

export type PostgresServer = Awaited<ReturnType<typeof startPostgres>>;

/** A new server on a free port. Its `url` is that of a superuser, with a password. */
export async function startPostgres({ settings = {}, tls, replicaOf }: PostgresOptions = {}) {
  await using held = new AsyncDisposableStack();
  const { path } = held.use(unprivilegedDir({ password: PASSWORD, ...tls }));
  const data = `${path}/data`;
  if (replicaOf !== undefined) {
    await run("pg_basebackup", ["-D", data, "-d", replicaOf, "-R", "-N", "--checkpoint=fast"]);
  } else {
    const login = ["-U", "troupe", `--pwfile=${path}/password`, "--auth=scram-sha-256"];
    await run("initdb", ["-D", data, ...login, "-E", "UTF8", "--locale=C", "--no-sync"]);
  }
  const flags = Object.entries({
    listen_addresses: "127.0.0.1",
    unix_socket_directories: path,
    // Segments in /dev/shm would outlive a server that is killed.
    dynamic_shared_memory_type: "mmap",
    ...tls && { ssl: "on", ssl_cert_file: `${path}/cert`, ssl_key_file: `${path}/key` },
    ...settings,
  }).flatMap(([name, value]) => ["-c", `${name}=${value}`]);

  async function launch(port: number) {
    const args = ["-D", data, "-p", String(port), ...flags];
    const process = startUnprivileged(postgresProgram("postgres"), args);
    await Promise.race([
      process.stderr.find((line) => line.includes("database system is ready to accept")),
      process.ended.then(() => Promise.reject(new Error(process.stderr.entries.join("\n")))),
    ]);
    return process;
  }
  let { port, process } = await onFreePort(launch);
  let running = true;

  /** To the server and to the process that it has for each connection and chore. */
  function signal(signal: Deno.Signal) {
    const { pid } = process.child;
    // So that it starts no more of them meanwhile.
    Deno.kill(pid, "SIGSTOP");
    new Deno.Command("pkill", { args: ["--signal", signal, "--parent", String(pid)] }).outputSync();
    Deno.kill(pid, signal);
    if (signal !== "SIGSTOP" && signal !== "SIGKILL") Deno.kill(pid, "SIGCONT");
  }
  async function end(how: () => void) {
    if (running) how();
    running = false;
    await process.ended;
  }
  held.defer(() => end(() => signal("SIGQUIT")));

  const urlOf = (database: string) => `postgres://troupe:${PASSWORD}@127.0.0.1:${port}/${database}`;
  const all = held.move();
  return {
    port,
    password: PASSWORD,
    url: urlOf("postgres"),
    urlOf,
    /** The folder of its Unix socket. */
    path,
    log: () => process.stderr,
    /** Runs statements in `psql`, and gives a line for each row, with `|` between its values. */
    sql: (text: string, database = "postgres") =>
      run("psql", ["-XAtq", "-v", "ON_ERROR_STOP=1", "-d", urlOf(database), "-c", text]),
    freeze: () => signal("SIGSTOP"),
    thaw: () => signal("SIGCONT"),
    /** As a crash does. */
    kill: () => end(() => signal("SIGKILL")),
    /** As `pg_ctl stop` does. */
    stop: () => end(() => process.child.kill("SIGINT")),
    /** Starts it again on the same port, once it has been killed or stopped. */
    async revive() {
      process = await launch(port);
      running = true;
    },
    [Symbol.asyncDispose]: () => all.disposeAsync(),
  };
}
