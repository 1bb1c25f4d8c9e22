import { VIEW_TYPES, type ViewType } from "../codec/format.ts";

function nameOf({ prototype }: ViewType): string {
  return prototype.constructor.name;
}

/** Views go by their class's name, which unlike an index is the same in every release. */
export const VIEW_NAMES: ReadonlyMap<object, string> = new Map(
  VIEW_TYPES.map((type) => [type.prototype, nameOf(type)]),
);

export const VIEWS_BY_NAME: ReadonlyMap<string, ViewType> = new Map(
  VIEW_TYPES.map((type) => [nameOf(type), type]),
);
