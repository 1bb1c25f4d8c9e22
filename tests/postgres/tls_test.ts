import { assertEquals, assertMatch } from "@std/assert";
import { addressOf } from "../../core/entities/stores/postgres/address.ts";
import { PgConnection } from "../../core/entities/stores/postgres/connection.ts";
import { asVersion1, certify } from "../io/certificates.ts";
import { postgresTest, startPostgres, unprivilegedDir } from "../support/postgres.ts";

const IS_SECURE = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

/** "tls", "plain", or the error's message. */
async function connect(url: string, query: string): Promise<string> {
  try {
    const connection = await PgConnection.open(addressOf(`${url}?${query}`, {}).parameters, 10_000);
    const [{ ssl }] = await connection.query<{ ssl: boolean }>(IS_SECURE, [], 10_000);
    connection.close();
    return ssl ? "tls" : "plain";
  } catch (error) {
    return (error as Error).message;
  }
}

async function expect(url: string, outcomes: Record<string, string | RegExp>) {
  for (const [query, wanted] of Object.entries(outcomes)) {
    const outcome = await connect(url, query);
    if (typeof wanted === "string") assertEquals(outcome, wanted, query);
    else assertMatch(outcome, wanted, `${query}: ${outcome}`);
  }
}

postgresTest("sslmode means what it does in libpq", async (t) => {
  const [authority, stranger] = await Promise.all([0, 1].map(() => certify({ authority: true })));
  const client = await certify({ issuer: authority, name: "CN=holder" });
  using files = unprivilegedDir({
    ca: `\ufeff${authority.cert.replaceAll("\n", "\r\n")}`,
    clients: authority.cert,
    stranger: stranger.cert,
    ...client,
    hba: `hostssl all secure all scram-sha-256
      hostnossl all plain all scram-sha-256
      hostssl all holder all cert
      host all troupe all scram-sha-256`,
  });
  const [ca, other] = ["ca", "stranger"].map((name) => `sslrootcert=${files.path}/${name}`);
  const settings = { hba_file: `${files.path}/hba`, ssl_ca_file: `${files.path}/clients` };

  await t.step("without TLS", async () => {
    await using server = await startPostgres();
    await expect(server.url, {
      "": "plain",
      "sslmode=allow": "plain",
      "sslmode=require": /has no TLS/,
      "sslmode=verify-full": /has no TLS/,
      "channel_binding=require": /no channel binding/,
    });
  });

  await t.step("with a good certificate", async () => {
    await using server = await startPostgres({
      tls: await certify({ issuer: authority }),
      settings,
    });
    await expect(server.url, {
      "": "tls",
      "sslmode=disable": "plain",
      "sslmode=allow": "plain",
      "sslmode=require": "tls",
      "sslmode=require&channel_binding=require": "tls",
      [`sslmode=prefer&${other}`]: "plain",
      [`sslmode=require&${other}`]: /certificate/,
      [`sslmode=verify-ca&${other}`]: /certificate/,
      [`sslmode=verify-full&${ca}`]: "tls",
      "sslmode=verify-ca": /needs a file as sslrootcert/,
      "sslmode=verify-full": /certificate/,
      "sslrootcert=system": /certificate/,
      [`sslmode=require&sslrootcert=${files.path}/absent`]: /absent/,
    });
    for (const role of ["secure", "plain", "holder"]) {
      await server.sql(`CREATE ROLE ${role} LOGIN PASSWORD '${server.password}'`);
    }
    await expect(server.url, {
      "user=secure&sslmode=allow": "tls",
      "user=secure&sslmode=disable": /pg_hba/,
      "user=secure&password=wrong": /password authentication failed/,
      "user=plain": "plain",
      [`user=holder&sslcert=${files.path}/cert&sslkey=${files.path}/key`]: "tls",
      "user=holder&sslmode=require": /client certificate/,
    });
  });

  await t.step("with one for another host", async () => {
    const tls = await certify({ issuer: authority, hosts: ["localhost"] });
    await using server = await startPostgres({ tls });
    await expect(server.url, {
      [`sslmode=verify-ca&${ca}`]: "tls",
      [`sslmode=verify-full&${ca}`]: /does not match/,
    });
  });

  await t.step("with one that only names the authority", async () => {
    await using server = await startPostgres({
      tls: asVersion1(await certify({ issuer: authority })),
    });
    await expect(server.url, { [`sslmode=verify-ca&${ca}`]: /certificate/ });
  });
});
