import { isThenable } from "../../util/results.ts";

/** As `Promise.try(code).then(onResult, onError)`, but at once if `code` gives no promise. */
export function follow(
  code: () => unknown,
  onResult: (result: unknown) => unknown,
  onError?: (error: unknown) => unknown,
): unknown {
  let result;
  try {
    result = code();
  } catch (error) {
    if (onError === undefined) throw error;
    return onError(error);
  }
  // Not `result.then`, which would hide from the deadlock detector that an ask is waited for.
  return isThenable(result) ? settled(result, onResult, onError) : onResult(result);
}

function settled(
  promise: PromiseLike<unknown>,
  onResult: (result: unknown) => unknown,
  onError: ((error: unknown) => unknown) | undefined,
): Promise<unknown> {
  return Promise.prototype.then.call(Promise.resolve(promise), onResult, onError);
}
