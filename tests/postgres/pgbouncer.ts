import {
  lacksPostgres,
  onFreePort,
  type PostgresServer,
  unprivilegedDir,
} from "../support/postgres.ts";
import { startProcess } from "../support/process.ts";
import { lacks } from "../support/tools.ts";

export const lacksPgBouncer = () => lacksPostgres() || lacks("pgbouncer", "pgbouncer");

/** A pooler that deals two connections out among all its clients, for a transaction at a time. */
export async function startPgBouncer(server: PostgresServer) {
  const { port, process } = await onFreePort(async (port) => {
    const directory = unprivilegedDir({ users: `"troupe" "${server.password}"\n` });
    const config = `[databases]
      * = host=127.0.0.1 port=${server.port}
      [pgbouncer]
      listen_addr = 127.0.0.1
      listen_port = ${port}
      unix_socket_dir =
      auth_type = scram-sha-256
      auth_file = ${directory.path}/users
      pool_mode = transaction
      default_pool_size = 2
      server_login_retry = 1`;
    Deno.writeTextFileSync(`${directory.path}/pgbouncer.ini`, config.replace(/^ +/gm, ""));
    const user = Deno.uid() === 0 ? ["--user=nobody"] : [];
    const process = startProcess("pgbouncer", [...user, `${directory.path}/pgbouncer.ini`]);
    const ended = process.ended.finally(directory[Symbol.dispose]);
    await Promise.race([
      process.stderr.find((line) => line.includes("process up")),
      ended.then(() => Promise.reject(new Error(process.stderr.entries.join("\n")))),
    ]);
    return process;
  });
  return {
    url: server.url.replace(`:${server.port}/`, `:${port}/`),
    [Symbol.asyncDispose]: process[Symbol.asyncDispose],
  };
}
