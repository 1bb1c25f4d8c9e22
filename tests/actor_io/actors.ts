import {
  Actor,
  type CloseReason,
  type Connection,
  lines,
  type Ref,
  type ServeOptions,
  type Server,
  type ServerTlsOptions,
  type Socket,
} from "@troupe/actors";

const protocol = lines();
export const MIB = 1024 * 1024;

type Plain = Pick<ServeOptions, "tls" | "reusePort" | "idleTimeout" | "maxUnsent">;

/** Lets a test hold another actor's code at a point of its choosing. */
export class Gate extends Actor {
  static module = import.meta.url;
  static reentrant = true;
  #reached = Promise.withResolvers<void>();
  #opened = Promise.withResolvers<void>();

  pass() {
    this.#reached.resolve();
    return this.#opened.promise;
  }
  reached() {
    return this.#reached.promise;
  }
  open() {
    this.#opened.resolve();
  }
}

/** Serves lines. A few are commands, and the rest are echoed. */
export class Host extends Actor<Host> {
  static module = import.meta.url;
  #gate: Ref<Gate>;
  #uri: string | undefined;
  #events: string[] = [];
  #closes: CloseReason[] = [];
  #closed = Promise.withResolvers<void>();
  #connections = new Set<Connection<string>>();
  #kept: Socket[] = [];
  #inside = false;
  #overlaps = 0;
  #farewell: string | undefined;

  constructor(gate: Ref<Gate>, listenOrAdopt?: string | Socket) {
    super();
    this.#gate = gate;
    if (typeof listenOrAdopt === "string") this.#uri = listenOrAdopt;
    else if (listenOrAdopt) this.take(listenOrAdopt);
  }

  protected override async onStart() {
    if (this.#uri) await this.serve(this.#uri);
  }

  protected override onStop() {
    if (this.#farewell) { for (const each of this.#connections) each.send(this.#farewell); }
  }

  async serve(uri: string, options: Plain = {}) {
    return (await this.ctx.serve(uri, { ...this.#options(), ...options })).address;
  }
  async dial(uri: string) {
    await this.ctx.connect(uri, { ...this.#options(), reconnect: { backoff: 5 } });
  }
  async accept(uri: string, to?: Ref<Host>, options: Plain = {}) {
    const onSocket = (socket: Socket) => to ? to.tell.take(socket) : this.keep(socket);
    return (await this.ctx.accept(uri, onSocket, options)).address;
  }
  async watch(path: string) {
    await this.ctx.watchFiles(path, ({ kind }) => {
      this.#events.push(kind);
      return this.#gate.ask.pass();
    });
  }

  take(socket: Socket, options: Plain = {}) {
    this.ctx.adopt(socket, { ...this.#options(), ...options });
  }
  takeNested(parcel: { inside: Map<string, [Set<Socket>]>; again: Socket }) {
    const [socket] = parcel.inside.get("socket")![0];
    this.take(socket);
    return socket === parcel.again;
  }
  /** Takes the socket, or passes it along `route`. */
  pass(socket: Socket, [next, ...rest]: Ref<Host>[]) {
    if (next) next.tell.pass(socket, rest);
    else this.take(socket);
  }
  keep(socket: Socket) {
    this.#kept.push(socket);
    this.#gate.tell.pass();
  }
  give() {
    return this.#kept.shift()!;
  }
  async giveLate() {
    await this.#gate.ask.pass();
    return this.give();
  }
  async fetchFrom(other: Ref<Host>) {
    this.take(await other.ask.give());
  }
  describe(socket: Socket) {
    const connection = this.ctx.adopt(socket, this.#options());
    return [socket.tls, connection.tls];
  }
  async upgrade(tls: ServerTlsOptions) {
    const [connection] = this.#connections;
    // Holding the mailbox, so that a plain message waits for its turn.
    await this.#gate.ask.pass();
    await this.ctx.sleep(200);
    connection.send("go ahead");
    await connection.startTls(tls);
  }
  turnAway(socket: Socket) {
    socket.close();
  }

  hold() {
    return this.#gate.ask.pass();
  }
  async failAfterGate() {
    await this.#gate.ask.pass();
    throw new Error("told to fail");
  }
  note(event: string) {
    this.#events.push(event);
  }
  tickEvery(ms: number) {
    this.ctx.every(ms, () => this.work("timer"));
  }
  async work(what: string) {
    if (this.#inside) this.#overlaps++;
    this.#inside = true;
    await this.ctx.sleep(1);
    this.#inside = false;
    this.#events.push(what);
  }
  sayOnStop(farewell: string) {
    this.#farewell = farewell;
  }
  report() {
    return { events: this.#events, overlaps: this.#overlaps };
  }
  firstClose() {
    return this.ctx.later(this.#closed.promise.then(() => this.#closes[0]));
  }

  #options() {
    return {
      protocol,
      onOpen: (connection: Connection<string>) => {
        this.#connections.add(connection);
        if (this.#inside) this.#overlaps++;
      },
      onMessage: (line: string, connection: Connection<string>) => this.#obey(line, connection),
      onClose: (reason: CloseReason) => {
        if (this.#inside) this.#overlaps++;
        this.#closes.push(reason);
        this.#closed.resolve();
      },
    };
  }

  #obey(line: string, connection: Connection<string>) {
    const answer = () => connection.send(line);
    switch (line) {
      case "hold":
        return this.#gate.ask.pass().then(answer);
      case "later":
        return this.ctx.later(this.#gate.ask.pass().then(answer));
      case "sleep":
        answer();
        return this.ctx.later(this.ctx.sleep(60_000));
      case "work":
        return this.work("callback").then(answer);
      case "throw":
        throw new Error("told to throw");
      case "reject":
        return Promise.reject(new Error("told to reject"));
      case "stop":
        answer();
        return this.ctx.stop();
      case "core":
        return connection.send(`${this.ctx.core}`);
      case "sender":
        return connection.send(`${this.ctx.sender}`);
      case "peer":
        return connection.send(`${connection.remoteAddress.uri} ${connection.alpnProtocol}`);
      case "flood":
        return this.ctx.later(this.#flood(connection));
      default:
        return answer();
    }
  }

  /** Sends 64 MiB as fast as the peer takes it, and notes each MiB. */
  async #flood(connection: Connection<string>) {
    for (let i = 0; i < 64; i++) {
      await connection.ready();
      connection.send(`${i % 10}`.repeat(MIB - 1));
      this.#events.push("MiB");
    }
  }
}

/** Its handlers await I/O while they hold the mailbox. */
export class Waiter extends Actor {
  static module = import.meta.url;
  #server: Server<string> | undefined;

  async request(uri: string, line: string) {
    await using connection = await this.ctx.connect(uri, { protocol, onOpen() {} });
    connection.send(line);
    await connection.ready();
    for await (const reply of connection) return reply.length;
  }
  async untilClosed(uri: string) {
    const connection = await this.ctx.connect(uri, { protocol, onMessage() {}, onClose() {} });
    return (await connection.closed).kind;
  }
  async serve() {
    this.#server = await this.ctx.serve("tcp://127.0.0.1:0", {
      protocol,
      onOpen: (connection) => connection.send("hello"),
      onMessage: (_, connection) => connection.close(),
      onClose() {},
    });
    return this.#server.address;
  }
  async closeServer() {
    return (await this.#server!.close()).kind;
  }
  async copy(from: string, to: string) {
    const source = await this.ctx.connect(from, { protocol });
    // Left open, for the actor's stop to flush.
    const target = await this.ctx.connect(to, { protocol, mode: "write" });
    for await (const line of source) target.send(line);
    this.ctx.stop();
  }
  /** Gives what `serve` does once this actor is gone. */
  serveAfterStop(uri: string, witness: Ref<Host>, gate: Ref<Gate>) {
    const { serve } = this.ctx;
    this.ctx.signal.addEventListener("abort", async () => {
      await gate.ask.pass();
      witness.tell.note(await serve(uri, { protocol }).then(() => "opened", (e) => e.name));
      witness.tell.hold();
    });
  }
}
