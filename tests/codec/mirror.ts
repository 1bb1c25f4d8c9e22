import { Actor } from "@troupe/actors";

/** Gives a value back in each way that an actor can. */
export class Mirror extends Actor {
  static module = import.meta.url;
  constructor(private readonly given?: unknown) {
    super();
  }
  args() {
    return [this.given];
  }
  echo(value: unknown) {
    return [value];
  }
  raise(value: unknown) {
    throw value;
  }
  report(value: unknown) {
    this.ctx.log.info("value", value);
  }
  async make(name: string, thrown: boolean) {
    const { ERRORS } = await import("./platform_values.ts");
    const value = await ERRORS[name]();
    if (thrown) throw value;
    return [value];
  }
}
