import { Actor, type Connection, type Ref, type Socket } from "@troupe/actors";
import { chatProtocol, fits, type Frame, FrameType, MAX_NAME, MAX_PAYLOAD } from "./protocol.ts";
import type { Audience, Room } from "./room.ts";

type User = Connection<Frame>;

/** One of the pool. It keeps the connections that it is handed, and speaks for them to the room. */
export class ChatServer extends Actor<ChatServer> implements Audience {
  static module = import.meta.url;
  readonly #room: Ref<Room>;
  readonly #idleTimeout: number;
  /** The users who have logged in. */
  readonly #names = new Map<User, string>();

  constructor(room: Ref<Room>, idleTimeout: number) {
    super();
    this.#room = room;
    this.#idleTimeout = idleTimeout;
  }

  protected override async onStart(): Promise<void> {
    await this.#room.ask.subscribe(this.ctx.self);
  }

  protected override onStop(): void {
    for (const user of this.#names.keys()) sendError(user, "The server is shutting down");
  }

  take(socket: Socket): void {
    this.ctx.adopt(socket, {
      protocol: chatProtocol,
      idleTimeout: this.#idleTimeout,
      // While the room answers, this user waits and the others go on.
      onMessage: (frame, user) => this.ctx.later(this.#handle(frame, user)),
      onClose: ({ kind, error }, user) => {
        if (kind !== "peer") this.ctx.log.info(`${user.remoteAddress.uri}: ${error?.message}`);
        const name = this.#names.get(user);
        this.#names.delete(user);
        if (name !== undefined) this.#room.tell.leave(name);
      },
    });
  }

  deliver(line: string): void {
    const frame = { type: FrameType.chat, text: line };
    for (const user of this.#names.keys()) user.send(frame);
  }

  async #handle({ type, text }: Frame, user: User): Promise<void> {
    if (type === FrameType.authRequest) await this.#logIn(user, text);
    else if (type === FrameType.chat) await this.#say(user, text);
  }

  async #logIn(user: User, name: string): Promise<void> {
    if (this.#names.has(user)) return sendError(user, "Already logged in");
    if (name.trim() === "") return sendError(user, "Username is empty");
    if ([...name].length > MAX_NAME) {
      return sendError(user, `Username is longer than ${MAX_NAME} characters`);
    }
    if (!await this.#room.ask.claim(name)) return sendError(user, "Username already taken");
    this.#names.set(user, name);
    user.send({ type: FrameType.authResponse, text: `Welcome ${name}` });
    await this.#room.ask.publish(`${name} has joined the chat`);
  }

  async #say(user: User, text: string): Promise<void> {
    const name = this.#names.get(user);
    if (name === undefined) return;
    const line = `${name}: ${text}`;
    if (!fits(line)) return sendError(user, `Message is longer than ${MAX_PAYLOAD} bytes`);
    // Asking, not telling, holds a user who floods to the room's pace.
    await this.#room.ask.publish(line);
  }
}

function sendError(user: User, text: string): void {
  user.send({ type: FrameType.error, text });
}
