import { ModuleCatalog } from "../actors/classes/module_catalog.ts";
import { channelsOver } from "../channel/side_channel.ts";
import { allocateMemory } from "../records/memory.ts";
import { realPlatform } from "../thread/loop.ts";
import {
  type Briefing,
  BUNDLED,
  type CoreEvent,
  ENGINE_URL,
  isInsideCore,
  WORKER_NAME_PREFIX,
  WORKER_URL,
} from "../thread/worker.ts";
import { messageOf, refuse } from "../util/checks.ts";
import { Director } from "./director.ts";
import {
  checkOptionNames,
  type EngineOptions,
  resolveModules,
  settingsFor,
} from "./engine_options.ts";
import { entryModule, holdProcess, reportUnheard } from "./host.ts";
import { startWatchdog } from "./watchdog.ts";

/** Starts an engine on real workers. If it rejects, none is left. */
export async function launch(options: EngineOptions): Promise<Director> {
  if (isInsideCore()) {
    throw new Error(
      "Cannot start an engine inside a core. Every core imports the actors' modules, so put the " +
        "code that calls Engine.start inside `if (import.meta.main) { ... }`. Where that does " +
        "not fit, as under `deno serve`, move the actors to a module of their own, and pass only " +
        'that: Engine.start({ modules: ["./actors.ts"] })',
    );
  }
  checkOptionNames(options);
  const settings = settingsFor(options, Math.random);
  const modules = resolveModules(options);
  const { cores } = settings;
  checkReadable([ownFiles(), ...modules]);
  const memory = allocateMemory(settings);
  const ports = connectPorts(cores + 1);
  using unlessStarted = new DisposableStack();
  const held = unlessStarted.use(new DisposableStack());
  for (const port of ports[cores]) held.defer(() => port?.close());
  // First, so that they load their modules while this thread makes its own parts.
  const workers = Array.from({ length: cores }, (_, core) => {
    const worker = new Worker(WORKER_URL, { type: "module", name: WORKER_NAME_PREFIX + core });
    return held.adopt(worker, () => worker.terminate());
  });
  const catalog = new ModuleCatalog(cores, modules);
  const director = new Director({
    settings,
    memory: memory[cores],
    sides: channelsOver(ports[cores]),
    platform: realPlatform,
    catalog,
    logger: options.logger ?? console,
    onDeadLetter: options.onDeadLetter,
    release: () => held.dispose(),
    onFailure: reportUnheard,
  });
  unlessStarted.defer(() => director.thread.close());
  const [withTwins] = await Promise.all(
    workers.map((worker, core) =>
      startCore(director, worker, { settings, memory: memory[core], ports: ports[core], modules })
    ),
  );
  await catalog.survey(modules.filter((module) => module === entryModule()));
  await catalog.loadBriefly(withTwins);
  handleSignals(director, held, options.signals ?? []);
  await holdProcess(workers, held, () => director.beginStopOnce());
  unlessStarted.move();
  startWatchdog(director.thread, settings.stallThreshold);
  return director;
}

/** If Deno has to ask, it asks for the whole package: each core would otherwise ask for each file. */
function ownFiles(): string {
  if (BUNDLED || !ENGINE_URL.startsWith("file:")) return ENGINE_URL;
  const { state } = Deno.permissions.querySync({ name: "read", path: new URL(ENGINE_URL) });
  return state === "granted" ? ENGINE_URL : new URL("../../", ENGINE_URL).href;
}

/** Asks now, on the main thread, for what the cores will need. */
function checkReadable(modules: string[]): void {
  for (const module of modules.filter((each) => each.startsWith("file:"))) {
    if (Deno.permissions.requestSync({ name: "read", path: new URL(module) }).state === "granted") {
      continue;
    }
    throw new Deno.errors.NotCapable(
      `Cannot start the engine: its cores must load ${module}, which needs read permission. ` +
        "Run Deno with --allow-read (-R)",
    );
  }
}

/** Gives each thread a port to each of the others. */
function connectPorts(length: number): (MessagePort | undefined)[][] {
  const ports = Array.from({ length }, () => new Array(length).fill(undefined));
  for (let one = 0; one < length; one++) {
    for (let other = 0; other < one; other++) {
      ({ port1: ports[one][other], port2: ports[other][one] } = new MessageChannel());
    }
  }
  return ports;
}

/** Gives the modules that the main thread must see to name their classes. */
function startCore(director: Director, worker: Worker, briefing: Briefing): Promise<string[]> {
  const core = briefing.memory.thread;
  worker.postMessage(briefing, briefing.ports.filter((port) => port !== undefined));
  return new Promise((resolve, reject) => {
    let started = false;
    const ended = (why: string): void =>
      started
        ? director.coreLost(core, why)
        : reject(new Error(`Cannot start core ${core}: ${why}`));
    worker.onmessage = ({ data: event }: MessageEvent<CoreEvent>) => {
      if (event.type === "ended") ended(event.why);
      else if (event.type === "failed") reject(event.error);
      else if (event.type === "started") {
        started = true;
        resolve(event.withTwins);
      }
    };
    worker.onerror = (event) => {
      event.preventDefault();
      ended(event.message);
    };
  });
}

function handleSignals(
  director: Director,
  held: DisposableStack,
  signals: readonly Deno.Signal[],
): void {
  if (!Array.isArray(signals)) refuse("start the engine", "signals", signals, 'like ["SIGINT"]');
  const listening = held.use(new DisposableStack());
  const stop = (): void => {
    // A second signal then does what it does by default, and ends a stop that takes too long.
    listening.dispose();
    director.beginStopOnce();
  };
  for (const signal of new Set(signals)) {
    try {
      Deno.addSignalListener(signal, stop);
    } catch (cause) {
      throw new TypeError(`Cannot start the engine: ${messageOf(cause)}`, { cause });
    }
    listening.defer(() => Deno.removeSignalListener(signal, stop));
  }
}
