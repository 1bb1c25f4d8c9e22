import { assert, assertEquals, assertMatch } from "@std/assert";
import { dirname } from "node:path";
import { pathToFileURL } from "node:url";
import { natsTest, startNats } from "../cluster/nats_server.ts";
import { lacksPostgres, startPostgres } from "../support/postgres.ts";
import { projectPath, runDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { config, deno, entryPoints, libraryFiles } from "./package.ts";
import { serveNpm, serveOnLoopback, serveRegistry } from "./registry.ts";

const RUN = ["run", "--no-prompt", "-R", "-W=.", "-N"];
const RUN_OFFLINE = [...RUN, "--cached-only", "--frozen"];
const CLI = `${config.name}/cli`;
const FROM_JSR = JSON.stringify({
  imports: { [config.name]: `jsr:${config.name}@^${config.version}` },
});
const OUTPUT = "hello from core 0\nhello from core 1\npool: 4 9\ntopic: extra\n" +
  "inspector: true\nsimulation: 16\n";

/** A user's folder, with an empty cache, and an npm registry that has nothing and takes notes. */
function newUser() {
  const home = tempDir("troupe user é ");
  const cwd = `${home.path}/app`;
  Deno.mkdirSync(cwd);
  Deno.copyFileSync(projectPath("tests/package/fixtures/app.ts"), `${cwd}/main.ts`);
  const npm = serveOnLoopback(() => undefined);
  const env: Record<string, string> = {
    DENO_DIR: `${home.path}/cache`,
    DENO_NO_UPDATE_CHECK: "1",
    NPM_CONFIG_REGISTRY: npm.url,
    JSR_URL: npm.url,
    NO_PROXY: "127.0.0.1",
  };
  return {
    home: home.path,
    cwd,
    env,
    npmRequests: npm.requests,
    write: (file: string, text: string) => Deno.writeTextFileSync(`${cwd}/${file}`, text),
    deno: (...args: string[]) => deno(args, { cwd, env }),
    async [Symbol.asyncDispose]() {
      await npm[Symbol.asyncDispose]();
      home[Symbol.dispose]();
    },
  };
}

async function git(cwd: string, ...args: string[]): Promise<void> {
  // No setting or repository of the developer's applies, even when a git hook runs the tests.
  const env = { PATH: Deno.env.get("PATH")! };
  const { code, stderr } = await new Deno.Command("git", { cwd, args, env, clearEnv: true })
    .output();
  assertEquals(code, 0, new TextDecoder().decode(stderr));
}

/** A repository of the library as it is now, committed or not. Gives its URL. */
async function commitLibrary(path: string): Promise<string> {
  for (const file of ["deno.json", "deno.lock", ...libraryFiles()]) {
    Deno.mkdirSync(dirname(`${path}/${file}`), { recursive: true });
    Deno.copyFileSync(projectPath(file), `${path}/${file}`);
  }
  await git(path, "init");
  await git(path, "add", ".");
  await git(path, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "All");
  return pathToFileURL(path).href;
}

Deno.test("the programs that are installed here use every entry point", () => {
  const source = ["app.ts", "cluster_app.ts", "entities_app.ts", "postgres_app.ts"]
    .map((file) => Deno.readTextFileSync(projectPath(`tests/package/fixtures/${file}`))).join();
  const unused = entryPoints.filter(({ specifier }) => !source.includes(`"${specifier}"`));
  // That one is run, and not imported.
  assertEquals(unused.map(({ specifier }) => specifier), [CLI]);
});

Deno.test("from a registry, the package runs at once, and needs npm only for what imports it", async () => {
  await using user = newUser();
  await using registry = await serveRegistry();
  user.env.JSR_URL = registry.url;
  const app = Deno.readTextFileSync(`${user.cwd}/main.ts`);
  user.write("main.ts", app.replaceAll(`"${config.name}`, `"jsr:${config.name}`));

  assertEquals((await user.deno(...RUN, "main.ts")).stdout, OUTPUT);
  assert(registry.requests.some((path) => path.endsWith("/core/thread/worker.ts")));
  assertEquals(user.npmRequests, []);

  user.write("node.ts", `import "jsr:${config.name}/cluster";`);
  const { stderr } = await runDeno([...RUN, "node.ts"], { cwd: user.cwd, env: user.env });
  assertMatch(stderr, /npm package '(@(nats-io|msgpack)\/.+|croner)' does not exist/);
  assert(user.npmRequests.length > 0);
});

Deno.test("after deno install of its entry point, a program runs with --cached-only and its registry gone", async () => {
  await using user = newUser();
  {
    await using registry = await serveRegistry();
    user.env.JSR_URL = registry.url;
    user.write("deno.json", FROM_JSR);
    await user.deno("install", "--entrypoint", "main.ts");
  }
  assertEquals((await user.deno(...RUN_OFFLINE, "main.ts")).stdout, OUTPUT);
  assertEquals(user.npmRequests, []);
});

Deno.test("from a linked git clone, the package type-checks and runs with nothing downloaded", async () => {
  await using user = newUser();
  await git(user.home, "clone", await commitLibrary(`${user.home}/origin`), "troupe");
  user.write("deno.json", '{ "links": ["../troupe"] }');

  const { stdout, stderr } = await user.deno(...RUN, "--check", "--quiet", "main.ts");
  assertEquals([stdout, stderr], [OUTPUT, ""]);
  assertEquals(user.npmRequests, []);
});

natsTest(
  "a bare deno install fetches all that any entry point needs, and no tool of ours",
  async () => {
    await using user = newUser();
    Deno.copyFileSync(projectPath("tests/package/fixtures/cluster_app.ts"), `${user.cwd}/nodes.ts`);
    Deno.copyFileSync(projectPath("tests/package/fixtures/entities_app.ts"), `${user.cwd}/runs.ts`);
    Deno.copyFileSync(projectPath("tests/package/fixtures/postgres_app.ts"), `${user.cwd}/pg.ts`);
    {
      await using registry = await serveRegistry();
      await using npm = await serveNpm();
      Object.assign(user.env, { JSR_URL: registry.url, NPM_CONFIG_REGISTRY: npm.url });
      user.write("deno.json", FROM_JSR);
      await user.deno("install");
      const needed =
        /^\/(@nats-io|@msgpack|croner|pg|postgres-|split2|xtend|tweetnacl|@opentelemetry(\/|%2f)api\b)/;
      assertEquals(npm.requests.filter((path) => !needed.test(path)), []);
    }
    await using nats = await startNats();
    assertEquals((await user.deno(...RUN_OFFLINE, "main.ts")).stdout, OUTPUT);
    assertEquals((await user.deno(...RUN_OFFLINE, "nodes.ts", nats.url)).stdout, "Hello Ada\n");
    for (const runs of ["1\n", "2\n"]) {
      assertEquals((await user.deno(...RUN_OFFLINE, "runs.ts")).stdout, runs);
    }
    const shown = await user.deno(...RUN_OFFLINE, CLI, "show", "counters.db", "counters", "runs");
    assertMatch(shown.stdout, /^state +2\n/);
    if (lacksPostgres()) return;
    await using server = await startPostgres();
    assertEquals((await user.deno(...RUN_OFFLINE, "-E", "pg.ts", server.url)).stdout, "1\n");
  },
);

natsTest("from the tarball of deno pack, every entry point works", async () => {
  await using user = newUser();
  const tarball = `${user.home}/package.tgz`;
  await deno(["pack", "--allow-dirty", "--output", tarball]);
  {
    await using npm = await serveNpm({ [config.name]: tarball });
    user.env.NPM_CONFIG_REGISTRY = npm.url;
    user.write("deno.json", FROM_JSR.replace("jsr:", "npm:"));
    await user.deno("install");
  }
  await using nats = await startNats();
  const outputs = { app: OUTPUT, cluster_app: "Hello Ada\n", entities_app: "1\n" };
  for (const [name, output] of Object.entries(outputs)) {
    Deno.copyFileSync(projectPath(`tests/package/fixtures/${name}.ts`), `${user.cwd}/main.ts`);
    assertEquals((await user.deno(...RUN_OFFLINE, "main.ts", nats.url)).stdout, output);
  }
  assertEquals(
    (await user.deno(...RUN_OFFLINE, CLI, "keys", "counters.db", "counters")).stdout,
    "runs\n",
  );
  if (lacksPostgres()) return;
  await using server = await startPostgres();
  Deno.copyFileSync(projectPath("tests/package/fixtures/postgres_app.ts"), `${user.cwd}/main.ts`);
  assertEquals((await user.deno(...RUN_OFFLINE, "-E", "main.ts", server.url)).stdout, "1\n");
});
