// The file of `lwa-gateway store export`: JSON lines, which are a heading, the sealed records, and
// their count. Every later version must read it.
import { getBOMEncoding } from '@exodus/bytes/encoding-lite.js';
import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { TextDecoder } from 'node:util';
import type { Durables } from '../core/store/durable/durables.js';
import type { SealedRecord } from '../core/store/durable/sealed-records.js';
import type { DurableKeys } from '../core/store/keyring.js';
import { isJsonObject, type JsonObject } from '../core/util/json.js';
import { isId } from '../core/util/random.js';
import { CommandError, printable } from './command.js';

const FORMAT = 'lwa-gateway durable records';
const VERSION = 1;

/** `-` is standard output. A file appears only once it is whole, so an earlier export is not lost. */
export async function writeExport(
  file: string,
  durables: Durables,
  records: AsyncIterable<SealedRecord>,
): Promise<void> {
  const { namespace, realm } = durables.keys;
  const exists = file !== '-' && statSync(file, { throwIfNoEntry: false }) !== undefined;
  const hadRecords = exists && (await checkReplaceable(file, durables));
  await durables.namespace.noteExport();
  const { id: store, exports } = (await durables.namespace.owner().catch(() => undefined)) ?? {};
  const line = (fields: object): string => `${JSON.stringify(fields)}\n`;
  let count = 0;
  async function* lines(): AsyncGenerator<string> {
    yield line({ format: FORMAT, version: VERSION, namespace, realm, store, exports });
    for await (const { key, value } of records) {
      count++;
      yield line({ key, sealed: Buffer.from(value).toString('base64') });
    }
    yield line({ count });
  }
  if (file === '-') return pipeline(lines, process.stdout, { end: false });
  const target = exists ? await realpath(file) : file;
  const partial = `${target}.${process.pid}.partial`;
  try {
    await pipeline(lines, createWriteStream(partial, { flags: 'wx', mode: 0o600, flush: true }));
    // A namespace that has held a record always holds its own, so this store was emptied meanwhile.
    if (hadRecords && count === 0) {
      throw new CommandError(
        `The namespace "${namespace}" holds no record and ${file} does, so the file was kept. Check LWA_STORE. If the store has lost its records, import that file.`,
      );
    }
    await rename(partial, target);
  } finally {
    await rm(partial, { force: true });
  }
}

/**
 * `-` is standard input. It throws where the file is damaged or cut short. Several exports may
 * follow one another, as `>>` leaves them.
 */
export async function* readExport(file: string, keys: DurableKeys): AsyncGenerator<SealedRecord> {
  const name = file === '-' ? 'The input' : file;
  const damaged = (line: number): Error =>
    new CommandError(
      `${name} is cut short or damaged at line ${line}, so the import is not complete. Export again, and import that.`,
    );
  let lastLine = 0;
  /** Undefined between two exports. */
  let count: number | undefined;
  const input = file === '-' ? process.stdin : createReadStream(file);
  for await (const [fields, line] of objectsIn(input)) {
    const { key, sealed } = fields;
    if (count === undefined) {
      if (lastLine > 0 && fields.format !== FORMAT) throw damaged(line);
      checkHeading(name, fields, keys);
      count = 0;
    } else if (fields.count === count) {
      count = undefined;
    } else if (typeof key === 'string' && isId(key) && typeof sealed === 'string') {
      count++;
      yield { key, value: Buffer.from(sealed, 'base64') };
    } else throw damaged(line);
    lastLine = line;
  }
  if (count !== undefined || lastLine === 0) throw damaged(lastLine + 1);
}

function checkHeading(name: string, heading: JsonObject, keys: DurableKeys): void {
  if (heading.format !== FORMAT) {
    throw new CommandError(`${name} is not from "lwa-gateway store export".`);
  }
  if (heading.version !== VERSION) {
    throw new CommandError(`${name} is from a later version of lwa-gateway. Upgrade this one.`);
  }
  if (heading.namespace !== keys.namespace) {
    const theirs = printable(JSON.stringify(heading.namespace ?? ''));
    throw new CommandError(
      `${name} holds the namespace ${theirs}, and LWA_NAMESPACE is "${keys.namespace}". Records cannot change their namespace.`,
    );
  }
  if (heading.realm !== keys.realm) {
    throw new CommandError(
      `Records never pass between the emulator and production, and LWA_ENDPOINT_URL is ${keys.realm === 'emulator' ? 'set' : 'unset'} here but was not for the export.`,
    );
  }
}

/** Throws unless the file is an export of this store, or empty. Resolves to whether it has records. */
async function checkReplaceable(file: string, durables: Durables): Promise<boolean> {
  const { namespace, realm } = durables.keys;
  const cannotReplace = (what: string): Error => new CommandError(`${file} ${what}`);
  // Renaming over a device or a pipe would replace it.
  if (!(await stat(file)).isFile()) {
    throw cannotReplace('is not a plain file. Name one, or give - for standard output.');
  }
  const start: JsonObject[] = [];
  for await (const [fields] of objectsIn(createReadStream(file, { end: 4095 }))) start.push(fields);
  const [heading, second] = start;
  // An empty file, such as `mktemp` makes, has nothing to lose.
  if (!heading) return false;
  if (heading.format !== FORMAT) {
    throw cannotReplace('exists, and is no export. Name another file.');
  }
  if (heading.namespace !== namespace || heading.realm !== realm) {
    throw cannotReplace(
      'is an export of another LWA_NAMESPACE or LWA_ENDPOINT_URL. Name another file.',
    );
  }
  if (second === undefined || second.count === 0) return false;
  // Under a wrong secret this rejects, and says so.
  const { id, exports = 0 } = (await durables.namespace.owner()) ?? {};
  const isOurs = id !== undefined && heading.store === id;
  if (isOurs && Number(heading.exports) <= exports) return true;
  const other = isOurs
    ? 'later than the backup that this store was restored from'
    : 'an export of another store, or of this one before it was emptied';
  throw cannotReplace(
    `was kept, because it is ${heading.store === undefined ? 'an export that does not name its store, as those of version 1.0 do not' : other}. Check LWA_STORE. If the store has lost records, import that file. Otherwise move the file away, or name another.`,
  );
}

/** Each line that is not blank, with its number. One that is no JSON object comes as an empty one. */
async function* objectsIn(input: Readable): AsyncGenerator<[JsonObject, number]> {
  let number = 0;
  const text = Readable.from(decoded(input));
  const lines = createInterface({ input: text, crlfDelay: Infinity });
  try {
    for await (const line of lines) {
      number++;
      // `trim` also takes a byte-order mark off.
      if (line.trim() !== '') yield [objectOf(line.trim()), number];
    }
  } finally {
    // To stop early fails the decoder, and nobody is reading any more.
    lines.close();
    text.on('error', () => undefined);
    input.destroy();
  }
}

/** PowerShell's `>` writes UTF-16. */
async function* decoded(input: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  for await (const chunk of input) {
    decoder ??= new TextDecoder(getBOMEncoding(chunk) ?? undefined);
    yield decoder.decode(chunk, { stream: true });
  }
}

function objectOf(line: string): JsonObject {
  try {
    const value: unknown = JSON.parse(line);
    return isJsonObject(value) ? value : {};
  } catch {
    return {};
  }
}
