// The package's own types bring in those of the DOM, which clash with Deno's in every other file.

export function connectAsync(uri: string, options: { reconnectPeriod: number }): Promise<{
  subscribeAsync(topic: string): Promise<unknown>;
  publishAsync(topic: string, text: string): Promise<unknown>;
  endAsync(): Promise<void>;
  once(event: "message", listener: (...parts: unknown[]) => void): void;
}>;
