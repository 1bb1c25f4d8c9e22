/** Something open that must not outlive its owner. */
export interface Resource {
  /** Set for a connection, which its owner may want to count. */
  readonly isConnection?: boolean;
  /** Set for a stream while no read of it is under way: the time of the last, or of its arrival. */
  readonly unusedSince?: number;
  /** Flushes, then closes. Never rejects. */
  close(): Promise<unknown>;
  /** Closes at once, dropping unsent output. */
  abort(): void;
  /** Takes no new peers or events, and leaves existing connections open. */
  stopAccepting?(): void;
  /**
   * For work that must end before its owner begins to stop, since it may need all that the owner
   * has: takes no more of it, and resolves when it is done. Never rejects.
   */
  finish?(): Promise<unknown>;
  /** The owner will run no more callbacks, not even those that wait for their turn. */
  turnsEnded?(): void;
}

/** Who runs the callbacks of a listener or connection, and closes it in the end. */
export interface Owner {
  /** The most HTTP requests of one server that may wait for its turn. */
  readonly mailboxLimit?: number;
  /**
   * Runs `callback(a, b)` when it is the owner's turn. Gives `undefined` if it ran to its end at
   * once, and otherwise a promise of its end; throws or rejects with what it threw. Calls run in
   * the order they were made. An owner that has stopped runs nothing.
   */
  call<A, B>(callback: (a: A, b: B) => unknown, a: A, b: B): Promise<unknown> | undefined;
  /** Takes charge of a resource. An owner that has stopped aborts it and throws. */
  keep(resource: Resource): void;
  /** Forgets a resource that has closed or moved. */
  release(resource: Resource): void;
  /** Reports a fault that has no caller to be thrown at. */
  warn(message: string, error?: unknown): void;
}
