import { Actor, type Connection } from "@troupe/actors";
import { chatProtocol, fits, type Frame, FrameType, MAX_PAYLOAD } from "./protocol.ts";

/** Milliseconds for one attempt to connect, at most between two, and for the last lines to leave. */
const TIMEOUT = 5000;
const LOGIN_RETRY = 1000;
/** With this many lines on their way, the input waits. */
const MAX_UNCONFIRMED = 100;

/** Keeps one user connected and logged in, and prints what the room says. */
export class ChatClient extends Actor {
  static module = import.meta.url;
  readonly #name: string;
  readonly #done = Promise.withResolvers<void>();
  /** Lines that have not come back from the room yet. They are sent again after each login. */
  readonly #unconfirmed: string[] = [];
  /** Resolves when one of them does. */
  #progress = Promise.withResolvers<void>();
  /** Set while logged in. */
  #server: Connection<Frame> | undefined;
  #wasWelcome = false;

  constructor(name: string) {
    super();
    this.#name = name;
  }

  /** Answers when the chat is over, or throws why it could not go on. */
  run(uri: string, caCert: string | undefined): Promise<void> {
    this.ctx.connect(uri, {
      protocol: chatProtocol,
      tls: caCert === undefined ? undefined : { caCerts: [caCert] },
      connectTimeout: TIMEOUT,
      reconnect: { maxBackoff: TIMEOUT },
      onOpen: (server) => this.#logIn(server),
      onMessage: (frame, server) => this.#receive(frame, server),
      onClose: ({ error }) => {
        this.#server = undefined;
        console.error(`Disconnected${error ? ` (${error.message})` : ""}. Reconnecting`);
      },
    }).catch(this.#done.reject);
    return this.ctx.later(this.#done.promise);
  }

  /** Answers when there is room for another line. */
  say(text: string): Promise<void> | void {
    if (!fits(`${this.#name}: ${text}`)) {
      return console.error(`Not sent: a line with its name may have ${MAX_PAYLOAD} bytes`);
    }
    this.#unconfirmed.push(text);
    this.#server?.send({ type: FrameType.chat, text });
    if (this.#unconfirmed.length >= MAX_UNCONFIRMED) return this.ctx.later(this.#progress.promise);
  }

  /** Ends the chat once the room has all that was said. */
  quit(inputError?: Error): void {
    const end = (): void => {
      const lost = this.#unconfirmed.length;
      if (lost > 0) {
        this.#done.reject(new Error(`The room has not confirmed ${lost} of your lines`));
      } else if (inputError) this.#done.reject(inputError);
      else this.#done.resolve();
    };
    this.ctx.after(TIMEOUT, end);
    this.#allConfirmed().then(end);
  }

  async #allConfirmed(): Promise<void> {
    while (this.#unconfirmed.length > 0) await this.#progress.promise;
  }

  #logIn(server: Connection<Frame>): void {
    server.send({ type: FrameType.authRequest, text: this.#name });
  }

  #receive({ type, text }: Frame, server: Connection<Frame>): unknown {
    if (type === FrameType.error) return this.#refused(printable(text), server);
    console.log(printable(text));
    if (type === FrameType.authResponse) {
      this.#server = server;
      this.#wasWelcome = true;
      for (const text of this.#unconfirmed) server.send({ type: FrameType.chat, text });
    } else if (this.#unconfirmed.length > 0 && text === `${this.#name}: ${this.#unconfirmed[0]}`) {
      this.#unconfirmed.shift();
      this.#progress.resolve();
      this.#progress = Promise.withResolvers();
    }
  }

  #refused(why: string, server: Connection<Frame>): unknown {
    if (!this.#wasWelcome) return this.#done.reject(new Error(`Cannot log in: ${why}`));
    console.error(why);
    if (this.#server !== undefined) return;
    // The server may still hold the name for the connection that was lost.
    return this.ctx.later(this.ctx.sleep(LOGIN_RETRY).then(() => this.#logIn(server)));
  }
}

/** Spells out the characters with which another user could command the terminal or forge a line. */
function printable(text: string): string {
  return text.replace(
    /[\p{Control}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u{${character.charCodeAt(0).toString(16)}}`,
  );
}
