import { assert, assertEquals, assertMatch } from "@std/assert";
import { watchFiles } from "../../io/mod.ts";
import { watchFilesFor } from "../../io/openers.ts";
import { Events, SerialOwner, shell, tempDir } from "./helpers.ts";

/** Watches `path` after `setUp`. Each step is a command, then the changes that it must give. */
async function expectChanges(setUp: string, path: string, ...steps: string[][]): Promise<string[]> {
  using directory = tempDir();
  await shell(directory.path, setUp);
  const owner = new SerialOwner();
  const changes = new Events<string>();
  await using watcher = await watchFilesFor(owner, `${directory.path}/${path}`, (change) => {
    changes.push(`${change.kind} ${change.path.slice(directory.path.length + 1)}`);
  });
  watcher.closed.then(({ kind }) => changes.push(`closed ${kind}`));
  for (const [command, ...expected] of steps) {
    // Blocking, so that on a slow machine too the watcher sees no step half done.
    const sh = new Deno.Command("sh", { cwd: directory.path, args: ["-ec", command] });
    assert(sh.outputSync().success, command);
    // A slow machine may report one write twice.
    const seen = new Set<string>();
    while (!expected.every((change) => seen.has(change))) {
      const change = await changes.next();
      if (expected.includes(change)) seen.add(change);
      else assertMatch(change, /^change /, `${change} after ${command}`);
    }
  }
  return owner.warnings.all;
}

const MANY = "mkdir -p w/many; (cd w/many; touch $(seq 500))";

const layouts: Record<string, Parameters<typeof expectChanges>> = {
  "an editor that moves the old file aside, or a copy that keeps size and time": [
    "echo 1 > f",
    "f",
    ["mv f f~; echo 2 > f; rm f~", "change f"],
    ["sleep 1; touch -r f time; echo 3 > f; touch -r time f", "change f"],
  ],
  "a renewed certificate behind a link": [
    "mkdir live archive; echo 1 > archive/1; ln -s ../archive/1 live/cert",
    "live/cert",
    ["echo 2 > archive/2; ln -sf ../archive/2 live/cert", "change live/cert"],
    ["echo more >> archive/2", "change live/cert"],
    ["rm archive/2", "remove live/cert"],
    ["echo 2 > archive/2", "create live/cert"],
  ],
  "a mounted secret whose hidden directory is swapped": [
    "mkdir -p m/..1; echo 1 > m/..1/key; ln -s ..1 m/..data; ln -s ..data/key m/key",
    "m/key",
    [
      "cd m; mkdir ..2; echo 2 > ..2/key; ln -s ..2 next; mv -T next ..data; rm -r ..1",
      "change m/key",
    ],
  ],
  "links in a watched directory, to a file outside and to a directory inside": [
    "mkdir -p w/v1; echo 1 > out; echo 1 > w/v1/f; ln -s ../out w/link; ln -s v1 w/current; ln -s loop w/loop",
    "w",
    ["echo 2 > out", "change w/link"],
    ["touch w/v1/g", "create w/v1/g"],
  ],
  "a release link that is turned, with the old release removed": [
    "mkdir 1 2; touch 1/old 1/both 2/both 2/new; ln -s 1 current",
    "current",
    [
      "ln -s 2 next; mv -T next current; rm -r 1",
      "remove current/old",
      "change current/both",
      "create current/new",
    ],
    ["touch 2/later", "create current/later"],
  ],
  "an ancestor that is replaced, and then moved away": [
    "mkdir -p p/w n/w; touch p/w/f n/w/g",
    "p/w",
    ["mv p q; mv n p", "remove p/w/f", "create p/w/g"],
    ["mv p r", "remove p/w/g", "closed error"],
  ],
  "a file whose directory is removed": ["mkdir d; touch d/f", "d/f", [
    "rm -r d",
    "remove d/f",
    "closed error",
  ]],
  "a file that becomes a directory, and the other way": [
    "mkdir w; touch w/x",
    "w",
    ["rm w/x; mkdir w/x; touch w/x/y", "remove w/x", "create w/x/y"],
    ["rm -r w/x; touch w/x", "remove w/x/y", "create w/x"],
  ],
  "a FIFO beside a file": ["true", "f", ["mkfifo pipe; touch f", "create f"], [
    "rm pipe f",
    "remove f",
  ]],
  "a large tree": [
    `${MANY}; mkdir w/v1 out; ln -s v1 w/current; touch out/a`,
    "w",
    ["echo 1 > w/many/7", "change w/many/7"],
    ["touch w/v1/f", "create w/v1/f"],
    ["mv out w/in", "create w/in/a"],
    ["mv w/in w/moved", "remove w/in/a", "create w/moved/a"],
    ["rm -r w/moved w/many/8", "remove w/moved/a", "remove w/many/8"],
  ],
  "a flood of files in new nested directories of a large tree": [
    MANY,
    "w",
    [
      "mkdir -p w/a/b/c; cd w/a/b/c; touch $(seq 1500)",
      ...Array.from({ length: 1500 }, (_, i) => `create w/a/b/c/${i + 1}`),
    ],
    ["touch w/a/b/c/late", "create w/a/b/c/late"],
  ],
  "a FIFO in a large tree": [
    "mkdir w; (cd w; touch $(seq 110))",
    "w",
    ["touch w/first", "create w/first"],
    ["mkfifo w/pipe; touch w/next", "create w/pipe", "create w/next"],
    ["rm w/pipe w/next", "remove w/pipe", "remove w/next"],
  ],
};

Deno.test("a watcher keeps up with the ways in which files are replaced", async (t) => {
  // They run side by side, since each spends its time waiting.
  const runs = Object.entries(layouts).map(([name, layout]) => {
    const warnings = expectChanges(...layout);
    warnings.catch(() => {});
    return { name, warnings, isLost: layout.flat().includes("closed error") };
  });
  for (const { name, warnings, isLost } of runs) {
    await t.step(name, async () => assertEquals((await warnings).length, isLost ? 1 : 0));
  }
});

Deno.test("a name that is not UTF-8 gives a warning, and hides no other", {
  ignore: Deno.build.os !== "linux",
}, async () => {
  const warnings = await expectChanges("mkdir w", "w", [
    `touch "w/$(printf 'caf\\351')" w/f`,
    "create w/f",
  ]);
  assertEquals(warnings.length, 1);
  assertMatch(warnings[0], /caf.*not UTF-8/);
});

Deno.test("closing a watcher silences no other", async () => {
  using directory = tempDir();
  await shell(directory.path, MANY);
  const changes = new Events<string>();
  const paths = ["w", "w/many", "w/many/1"].map((path) => `${directory.path}/${path}`);
  const kept = await Promise.all(paths.map((path) => watchFiles(path, () => changes.push(path))));
  for (const path of paths) await (await watchFiles(path, () => {})).close();
  Deno.removeSync(paths[2]);
  assertEquals(
    new Set([await changes.next(), await changes.next(), await changes.next()]),
    new Set(paths),
  );
  for (const watcher of kept) await watcher.close();
});
