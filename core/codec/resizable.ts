// What a view of a resizable buffer does not tell about itself.

/** Whether its buffer has shrunk from under it. */
export function isOutOfBounds(view: ArrayBufferView): boolean {
  try {
    if (view.byteLength === 0) (view as Uint8Array).at?.(0);
    return false;
  } catch {
    return true;
  }
}

/** Whether it grows and shrinks with its buffer. Only resizing shows that, so a clone is resized. */
export function tracksLength(view: ArrayBufferView<ArrayBuffer>, elementBytes: number): boolean {
  const { buffer: { byteLength: size, maxByteLength, resizable }, byteOffset, byteLength } = view;
  const end = byteOffset + byteLength;
  if (!resizable || size - end >= elementBytes) return false;
  const canGrow = end + elementBytes <= maxByteLength;
  if (!canGrow && byteLength === 0) return false;
  const clone = structuredClone(view);
  clone.buffer.resize(canGrow ? end + elementBytes : end - elementBytes);
  return canGrow ? clone.byteLength > byteLength : !isOutOfBounds(clone);
}
