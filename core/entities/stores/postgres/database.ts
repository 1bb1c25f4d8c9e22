import type { Address } from "./address.ts";
import { Pool } from "./pool.ts";
import type { RoutineName } from "./routines.ts";
import { openSchema, type Schema } from "./schema.ts";

/** An open store. */
export class Database {
  private constructor(readonly pool: Pool, readonly schema: Schema) {}

  /** The message of a failure follows a colon. */
  static async open(
    address: Address,
    onOutage?: (cause: Error | undefined) => void,
  ): Promise<Database> {
    const pool = new Pool(address, onOutage);
    try {
      return new Database(pool, await openSchema(pool, address.schema));
    } catch (error) {
      pool.close();
      throw error;
    }
  }

  /** Runs one of the functions in sql/, and gives its rows. */
  call<Row>(routine: RoutineName, ...values: unknown[]): Promise<Row[]> {
    return this.pool.query(this.schema.routines.callOf(routine, values.length), values);
  }

  close(): void {
    this.pool.close();
  }
}
