// What the inspector shows of one name, besides its figures. None of it is state, argument or result.

/** Errors here are text: a name and a message, or a description of what else was thrown. */
export interface FailingKey {
  readonly key: string;
  readonly failures: number;
  /** Of the last failure. */
  readonly time: number;
  readonly error: string;
}

/** What is shown of a message that has been set aside. */
export interface SetAside {
  readonly key: string;
  readonly method: string;
  readonly attempts: number;
  readonly error: string | undefined;
}

/** Which of a name's workflows are wanted. By default, the first run of the most pressing status. */
export interface RunChoice {
  readonly status?: string;
  readonly key?: string;
}

export interface EntityDetails {
  /** The latest first. */
  readonly failing: FailingKey[];
  readonly setAside: SetAside[];
  /** Only a name of workflows has it. */
  readonly runs?: Runs;
}

export interface Runs {
  /** By status, the most pressing first. */
  readonly counts: Record<string, number>;
  readonly status: string;
  /** The first that have that status. */
  readonly keys: string[];
  readonly key: string | undefined;
  /** That key's, if it has one. */
  readonly run: Run | undefined;
}

export interface Run {
  readonly status: string;
  readonly error: string | undefined;
  readonly steps: Step[];
  /** Whether it has more steps than were read. */
  readonly partial: boolean;
}

export interface Step {
  readonly kind: string;
  readonly name: string;
  readonly status: string;
  readonly attempts: number;
  readonly error: string | undefined;
  readonly began: number;
  readonly ended?: number;
  readonly until?: number;
}
