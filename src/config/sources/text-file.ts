import { closeSync, openSync, readSync } from 'node:fs';
import { loadEncoding } from '../../core/util/on-demand.cjs';
import { must, ValidationError } from '../issues.js';

const LARGEST = 1024 * 1024;

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file. Check the path',
  EISDIR: 'it is a folder. Docker makes one when the file to mount is missing',
  EACCES: 'this user may not read it. Check its owner and mode',
};

/** A small text file in UTF-8 or UTF-16, with `\n` line ends. */
export function readTextFile(path: string): string {
  const bytes = readStart(path, LARGEST + 1);
  must(bytes.length <= LARGEST, 'is larger than 1 MB. Check the path.');
  const text = loadEncoding().legacyHookDecode(bytes);
  const isText = !text.includes('\0');
  must(isText, 'is not a text file, or is UTF-16 with no byte-order mark. Save it as UTF-8.');
  // Joining two files leaves the second one's byte-order mark at the start of a line.
  return text.replace(/\r?\r\n|\r/g, '\n').replace(/^\ufeff+/gm, '');
}

/** Counts as it reads, because a pipe or a device reports no size. */
function readStart(path: string, most: number): Buffer {
  const bytes = Buffer.alloc(most);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    let length = 0;
    for (;;) {
      const count = readSync(descriptor, bytes, length, most - length, null);
      length += count;
      if (count === 0 || length === most) return bytes.subarray(0, length);
    }
  } catch (error) {
    // The error's own message has the path, and a secret is often pasted where its path belongs.
    const { code = 'unknown error' } = error as NodeJS.ErrnoException;
    throw new ValidationError(`cannot be read: ${CAUSES[code] ?? code}.`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
