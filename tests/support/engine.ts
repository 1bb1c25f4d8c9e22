import { type DeadLetter, Engine, type EngineOptions } from "@troupe/actors";

/** A growing list whose entries a test can wait for. */
export class Recording<T> {
  readonly entries: T[] = [];
  #changed = Promise.withResolvers<void>();

  add(entry: T) {
    this.entries.push(entry);
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }

  /** The first entry that matches, now or later. */
  async find(matches: (entry: T) => unknown): Promise<T> {
    for (let index = 0;; index++) {
      await this.reach(index + 1);
      if (matches(this.entries[index])) return this.entries[index];
    }
  }

  /** All the entries, once there are at least `count`. */
  async reach(count: number): Promise<T[]> {
    while (this.entries.length < count) await this.#changed.promise;
    return this.entries;
  }
}

export interface LogRecord {
  level: string;
  message: string;
  details: unknown[];
}

/** A logger that prints nothing, and the records it has been given. */
export function recordingLogger() {
  const logs = new Recording<LogRecord>();
  const writer = (level: string) => (message: string, ...details: unknown[]) =>
    logs.add({ level, message, details });
  const logger = {
    debug: writer("debug"),
    info: writer("info"),
    warn: writer("warn"),
    error: writer("error"),
  };
  return { logger, logs };
}

/** Two cores that list no modules, with their log records and dead letters kept. */
export async function startEngine(options: EngineOptions = {}) {
  const { logger, logs } = recordingLogger();
  const deadLetters = new Recording<DeadLetter>();
  const onDeadLetter = (letter: DeadLetter) => deadLetters.add(letter);
  const engine = await Engine.start({ cores: 2, modules: [], logger, onDeadLetter, ...options });
  return Object.assign(engine, { logs, deadLetters });
}

/** How many aborted asks have been dropped. */
export async function withdrawn(engine: Engine) {
  return (await engine.stats()).cores.reduce((sum, core) => sum + core.withdrawn!, 0);
}
