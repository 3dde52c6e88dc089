export const LONGEST_LINE = 1_000_000;

export interface Line {
  /** Counted from 1, as an editor does. */
  readonly number: number;
  readonly text: string;
}

/**
 * The lines of a stream, which may end in LF, CRLF or CR. One that grows past `LONGEST_LINE` is handed
 * on unfinished, for the caller to refuse. `decode` gets no bytes at the end of the stream.
 */
export async function* linesOf(
  input: AsyncIterable<Uint8Array>,
  decode: (bytes: Uint8Array | undefined, line: number) => string,
): AsyncGenerator<Line, undefined> {
  let [number, rest] = [1, ''];
  for await (const bytes of input) {
    // A CR at the very end may be the first half of a CRLF.
    const texts = (rest + decode(bytes, number)).split(/\r\n|\n|\r(?!$)/);
    rest = texts.pop() ?? '';
    for (const text of texts) yield { number: number++, text };
    if (rest.length > LONGEST_LINE) yield { number, text: rest };
  }
  rest += decode(undefined, number);
  if (rest !== '') yield { number, text: rest.replace(/\r$/, '') };
}
