// The file of `lwa-gateway store export`: JSON lines, which are a heading, the sealed records, and
// their count. Every later version must read it.
import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { realpath, rename, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { TextDecoder } from 'node:util';
import type { Durables } from '../core/store/durable/durables.js';
import type { DurableKeys } from '../core/store/keyring.js';
import { type JsonObject, parseJsonObject } from '../core/util/json.js';
import { loadEncoding } from '../core/util/on-demand.cjs';
import { isId, randomId } from '../core/util/random.js';
import { must, printable } from './command.js';
import { linesOf } from './lines.js';
import type { SealedRecord } from './sealed-records.js';

const FORMAT = 'lwa-gateway durable records';
const VERSION = 1;
const IF_LOST = 'Check LWA_STORE. If the store has lost records, import that file.';

/** `-` is standard output. A file appears only once it is whole, so an earlier export is not lost. */
export async function writeExport(
  file: string,
  durables: Durables,
  records: AsyncIterable<SealedRecord>,
): Promise<void> {
  const { namespace, realm } = durables.keys;
  const exists = file !== '-' && statSync(file, { throwIfNoEntry: false }) !== undefined;
  const hadRecords = exists && (await checkReplaceable(file, durables));
  // The export is counted if the store takes the write, and made in any case.
  await durables.namespace
    .update((own) => ({ ...own, id: own.id ?? randomId(), exports: (own.exports ?? 0) + 1 }))
    .catch(() => undefined);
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
    must(
      !hadRecords || count > 0,
      `The namespace "${namespace}" holds no record and ${file} does, so the file was kept. ${IF_LOST}`,
    );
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
  const damaged = (line: number): string =>
    `${name} is cut short or damaged at line ${line}, so the import is not complete. Export again, and import that.`;
  let lastLine = 0;
  /** Undefined between two exports. */
  let count: number | undefined;
  const input = file === '-' ? process.stdin : createReadStream(file);
  for await (const [fields, line] of objectsIn(input)) {
    const { key, sealed } = fields;
    if (count === undefined) {
      const foreign = `${name} is not from "lwa-gateway store export".`;
      must(fields.format === FORMAT, lastLine > 0 ? damaged(line) : foreign);
      checkHeading(name, fields, keys);
      count = 0;
    } else if (fields.count === count) {
      count = undefined;
    } else {
      must(typeof key === 'string' && isId(key) && typeof sealed === 'string', damaged(line));
      count++;
      yield { key, value: Buffer.from(sealed, 'base64') };
    }
    lastLine = line;
  }
  must(count === undefined && lastLine > 0, damaged(lastLine + 1));
}

function checkHeading(name: string, heading: JsonObject, keys: DurableKeys): void {
  const { version, namespace = '', realm } = heading;
  must(version === VERSION, `${name} is from a later version of lwa-gateway. Upgrade this one.`);
  must(
    namespace === keys.namespace,
    `${name} holds the namespace ${printable(JSON.stringify(namespace))}, and LWA_NAMESPACE is "${keys.namespace}". Records cannot change their namespace.`,
  );
  must(
    realm === keys.realm,
    `Records never pass between the emulator and production, and LWA_ENDPOINT_URL is ${keys.realm === 'emulator' ? 'set' : 'unset'} here but was not for the export.`,
  );
}

/** Throws unless the file is an export of this store, or empty. Resolves to whether it has records. */
async function checkReplaceable(file: string, { keys, namespace }: Durables): Promise<boolean> {
  // Renaming over a device or a pipe would replace it.
  const isPlain = statSync(file).isFile();
  must(isPlain, `${file} is not a plain file. Name one, or give - for standard output.`);
  const start: JsonObject[] = [];
  for await (const [fields] of objectsIn(createReadStream(file, { end: 4095 }))) start.push(fields);
  const [heading, second] = start;
  // An empty file, such as `mktemp` makes, has nothing to lose.
  if (!heading) return false;
  must(heading.format === FORMAT, `${file} exists, and is no export. Name another file.`);
  must(
    heading.namespace === keys.namespace && heading.realm === keys.realm,
    `${file} is an export of another LWA_NAMESPACE or LWA_ENDPOINT_URL. Name another file.`,
  );
  if (second === undefined || second.count === 0) return false;
  // Under a wrong secret this rejects, and says so.
  const { id, exports = 0 } = (await namespace.owner()) ?? {};
  const kept = (cause: string): string =>
    `${file} was kept, because it is ${cause}. ${IF_LOST} Otherwise move the file away, or name another.`;
  must(
    heading.store,
    kept('an export that does not name its store, as those of version 1.0 do not'),
  );
  must(
    heading.store === id,
    kept('an export of another store, or of this one before it was emptied'),
  );
  const isEarlier = Number(heading.exports) <= exports;
  must(isEarlier, kept('later than the backup that this store was restored from'));
  return true;
}

/** Each line that is not blank, with its number. One that is no JSON object comes as an empty one. */
async function* objectsIn(input: AsyncIterable<Buffer>): AsyncGenerator<[JsonObject, number]> {
  let decoder: TextDecoder | undefined;
  const decode = (bytes: Uint8Array = Buffer.alloc(0)): string => {
    // PowerShell's `>` writes UTF-16.
    decoder ??= new TextDecoder(loadEncoding().getBOMEncoding(bytes) ?? 'utf-8');
    return decoder.decode(bytes, { stream: true });
  };
  for await (const { number, text } of linesOf(input, decode)) {
    // `trim` also takes a byte-order mark off.
    if (text.trim() !== '') yield [parseJsonObject(text.trim()) ?? {}, number];
  }
}
