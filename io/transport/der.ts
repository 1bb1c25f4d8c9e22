// As much of ASN.1's DER (X.690) as it takes to look into a certificate.
//
//   | tag | length: one byte below 128, or 0x80 + n and then n bytes | content |

export interface Element {
  readonly tag: number;
  readonly content: Uint8Array;
  /** With its tag and length. */
  readonly bytes: Uint8Array;
}

/** The elements that `bytes` holds side by side. Throws unless each is whole and in shortest form. */
export function elementsOf(bytes: Uint8Array): Element[] {
  const elements = [];
  while (bytes.length > 0) {
    const width = bytes[1] < 0x80 ? 0 : bytes[1] - 0x80;
    const digits = bytes.subarray(2, 2 + width);
    const length = width === 0 ? bytes[1] : digits.reduce((sum, digit) => sum * 256 + digit, 0);
    const end = 2 + width + length;
    const isShortest = width === 0 ? length < 0x80 : length >= 0x80 && digits[0] !== 0;
    if (!(isShortest && end <= bytes.length)) throw new RangeError("it is not valid DER");
    elements.push({
      tag: bytes[0],
      content: bytes.subarray(2 + width, end),
      bytes: bytes.subarray(0, end),
    });
    bytes = bytes.subarray(end);
  }
  return elements;
}
