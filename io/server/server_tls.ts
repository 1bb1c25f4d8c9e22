import { checkOptions } from "../../protocols/checks.ts";
import type { Address } from "../address.ts";
import type { ServerTlsOptions } from "../tls_types.ts";
import type { Secure } from "../transport/stream.ts";
import { prepareServerTls, SERVER_TLS_OPTIONS } from "../transport/tls_options.ts";

/** A listener's current certificates. */
export class ServerTls {
  secure: Secure;
  #options: ServerTlsOptions;
  #lastRenewal: Promise<unknown> = Promise.resolve();

  static async load(address: Address, options: ServerTlsOptions | undefined): Promise<ServerTls> {
    return new ServerTls(await prepareServerTls("listen on", address, options), options!);
  }

  private constructor(secure: Secure, options: ServerTlsOptions) {
    this.secure = secure;
    this.#options = givenIn(options);
  }

  /** What is left out stays, so that renewing a certificate cannot turn off a check of clients. */
  async renew(address: Address, changes: Partial<ServerTlsOptions>): Promise<void> {
    checkOptions("use tls", changes, SERVER_TLS_OPTIONS);
    const given = givenIn(changes);
    // One at a time, or a slow older renewal could overwrite a newer one.
    const renewal = this.#lastRenewal.then(async () => {
      const options = { ...this.#options, ...given };
      this.secure = await prepareServerTls("set TLS on", address, options);
      this.#options = options;
    });
    this.#lastRenewal = renewal.catch(() => {});
    await renewal;
  }
}

/** A copy that also has what an instance inherits, such as a `verify` method. */
function givenIn<T extends Partial<ServerTlsOptions>>(options: T): T {
  const entries = SERVER_TLS_OPTIONS.filter((name) => name in options).map((name) => {
    const value = options[name as keyof ServerTlsOptions];
    return [name, typeof value === "function" ? value.bind(options) : value];
  });
  return Object.fromEntries(entries);
}
