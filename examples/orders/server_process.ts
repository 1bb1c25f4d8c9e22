import { TextLineStream } from "@std/streams";
import { setTimeout as sleep } from "node:timers/promises";

const PERMISSIONS = ["--allow-read", "--allow-write", "--allow-net", "--allow-env"];
const CALL_TIMEOUT = 60_000;

/** This example's server in a child process, and a client that rides out its deaths. */
export class ServerProcess implements AsyncDisposable {
  readonly #store: string;
  readonly #closing = new AbortController();
  readonly #signal: AbortSignal;
  #child?: Deno.ChildProcess;
  #url: Promise<string>;

  constructor(store: string, signal: AbortSignal) {
    this.#store = store;
    this.#signal = AbortSignal.any([signal, this.#closing.signal]);
    this.#url = this.#start();
  }

  /** Lets it serve for `ms`, kills it, and starts another. */
  async killAfter(ms: number): Promise<void> {
    await this.#url;
    await sleep(ms, undefined, { signal: this.#signal });
    if ((await this.#kill())?.signal !== "SIGKILL") throw new Error("The server ended by itself");
    this.#url = this.#start();
  }

  /** A GET, or a POST of `body`. It is sent under one Idempotency-Key until it is answered. */
  async call<T>(path: string, body?: unknown): Promise<T> {
    const signal = AbortSignal.any([this.#signal, AbortSignal.timeout(CALL_TIMEOUT)]);
    const headers = { "idempotency-key": crypto.randomUUID() };
    const request = { method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal };
    for (;; await sleep(20, undefined, { signal })) {
      const answer = await fetch(await this.#url + path, request)
        .then(async (response) => ({ ok: response.ok, text: await response.text() }))
        .catch(() => undefined);
      if (answer?.ok) return JSON.parse(answer.text);
      if (answer) throw new Error(`${request.method} ${path} gave ${answer.text}`);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#closing.abort();
    await this.#kill();
  }

  async #start(): Promise<string> {
    this.#signal.throwIfAborted();
    const main = import.meta.resolve("./main.ts");
    const args = ["run", ...PERMISSIONS, main, "--port", "0", "--store", this.#store];
    this.#child = new Deno.Command(Deno.execPath(), { args, stdout: "piped" }).spawn();
    const lines = this.#child.stdout.pipeThrough(new TextDecoderStream())
      .pipeThrough(new TextLineStream()) as ReadableStream<string>;
    const url = Promise.withResolvers<string>();
    lines.pipeTo(
      new WritableStream({
        write(line) {
          if (line.startsWith("Listening on ")) url.resolve(line.slice("Listening on ".length));
          else console.log("%s", line);
        },
      }),
    ).then(() => url.reject(new Error("The server did not start")), url.reject);
    return await url.promise;
  }

  #kill(): Promise<Deno.CommandStatus> | undefined {
    try {
      this.#child?.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
    return this.#child?.status;
  }
}
