import type { Ending, EntityChoices, EntityPoint, Incident, Order, Point, View } from "../view.ts";

/** What the user has chosen, and what the page has heard. */
export interface State {
  readonly view: View | undefined;
  readonly points: readonly Point[];
  readonly entityPoints: readonly EntityPoint[];
  readonly choices: EntityChoices;
  readonly connected: boolean;
  readonly ending: Ending | undefined;
  readonly paused: boolean;
  readonly search: string;
  readonly order: Order;
  readonly shown: Readonly<Record<string, number>>;
  /** How many milliseconds the charts cover, and the time that the pointer is over. */
  readonly span: number;
  readonly cursor: number | undefined;
  /** The kind of incident that is listed, and the one whose stack is open. */
  readonly kind: Incident["kind"] | undefined;
  readonly unfolded: string | undefined;
}

/** What each part of the page is drawn from. */
export interface Page extends State {
  readonly view: View;
  /** Changes the state, and draws the page again. */
  set(change: Partial<State>): void;
  /** The same, for a change that needs a new view. Resolves when that is drawn. */
  ask(change: Partial<State>): Promise<void>;
}
