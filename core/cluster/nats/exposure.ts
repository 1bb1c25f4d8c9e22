import type { ActorKey } from "../../records/address.ts";
import { classNameOf } from "../../records/class_name.ts";
import type { StopReason } from "../../records/reports.ts";
import type { Export, ExportWatcher } from "../remote/exports.ts";
import type { LocalNode } from "../remote/local_node.ts";
import type { Ending } from "../types.ts";
import { newId } from "../../stored/shapes.ts";
import type { DirectoryEntry } from "../wire/stored.ts";
import { type Directory, keys } from "./directory.ts";
import { Lease } from "./lease.ts";

interface ExposureOptions {
  readonly localNode: LocalNode;
  readonly directory: Directory;
  readonly name: string;
  readonly escapedName: string;
  readonly actor: ActorKey;
  readonly lineage: string[];
  readonly group: boolean;
}

/** One actor's registration under a name: alone, or as a member of a group. */
export class Exposure implements ExportWatcher {
  /** The lease on the name, and in a group the one on its membership. */
  readonly leases: Lease[];
  readonly #options: ExposureOptions;
  readonly #end = Promise.withResolvers<Ending>();
  #export: Export | undefined = undefined;
  #claiming: Promise<boolean> | undefined = undefined;
  #ending = false;

  constructor(options: ExposureOptions) {
    const { directory, escapedName, group, lineage } = this.#options = options;
    const classes = lineage.map(classNameOf);
    const entry = (): DirectoryEntry => ({ kind: "actor", ...this.#locate(), classes });
    const lost = (): void => this.#lose();
    const nameKey = keys.name(escapedName);
    this.leases = group
      ? [
        new Lease(directory, nameKey, { entry: () => ({ kind: "group", classes }), lost }),
        new Lease(directory, keys.member(escapedName, newId()), { entry }),
      ]
      : [new Lease(directory, nameKey, { entry, lost, lapsed: () => this.#revoke() })];
  }

  get closed(): Promise<Ending> {
    return this.#end.promise;
  }

  get ending(): boolean {
    return this.#ending;
  }

  /** Gives false if the name is in use. `action` follows "Cannot". */
  claim(action: string): Promise<boolean> {
    return this.#claiming = (async () => {
      for (const lease of this.leases) if (!await lease.acquire(action)) return false;
      return true;
    })();
  }

  async end(kind: Ending["kind"]): Promise<void> {
    if (!this.#ending) {
      this.#ending = true;
      void this.#release().then(() => this.#end.resolve({ kind }));
    }
    await this.closed;
  }

  exportEnded(_ended: Export, { kind }: StopReason): void {
    if (kind !== "unreachable") void this.end("stopped");
  }

  #locate(): { node: string; token: string } {
    const { actor, localNode } = this.#options;
    this.#export = localNode.exports.of(actor);
    this.#export.watchers.add(this);
    return { node: localNode.id, token: this.#export.token };
  }

  /**
   * Revokes the refs that were looked up by this name, since another actor may now get the name.
   */
  #revoke(): void {
    const { actor, localNode } = this.#options;
    localNode.exports.end(actor, { kind: "unreachable" });
  }

  #lose(): void {
    const { name, localNode } = this.#options;
    localNode.incidents.log(
      "warn",
      `gave up the name ${JSON.stringify(name)}: another node has it`,
    );
    this.#revoke();
    void this.end("lost");
  }

  async #release(): Promise<void> {
    const { directory, escapedName } = this.#options;
    const [name, member] = this.leases;
    await this.#claiming?.catch(() => {});
    await Promise.all(this.leases.map((lease) => lease.abandon()));
    this.#export?.watchers.delete(this);
    if (member === undefined) return name.release();
    await member.release();
    if (!directory.connection.online) return;
    const others = await directory.list(keys.member(escapedName, "*")).catch(() => undefined);
    if (others !== undefined && !others.values().some(Boolean)) await name.release();
  }
}
