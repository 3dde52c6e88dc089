// The file of `lwa-gateway store export`: JSON lines, which are a heading, the sealed records, and
// their count. Every later version must read it.
import { createReadStream, createWriteStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { isJsonObject, type JsonObject } from '../common/json.js';
import { isId } from '../common/random.js';
import type { DurableKeys } from '../store/durable/keys.js';
import type { SealedRecord } from '../store/durable/sealed-records.js';
import { CommandError } from './command.js';
import { isAbsent } from './store-folder.js';
import { printable } from './terminal.js';

const FORMAT = 'lwa-gateway durable records';
const VERSION = 1;

/** `-` is standard output. A file appears only once it is whole, so an earlier export is not lost. */
export async function writeExport(
  file: string,
  { namespace, realm }: DurableKeys,
  records: AsyncIterable<SealedRecord>,
): Promise<void> {
  const line = (fields: object): string => `${JSON.stringify(fields)}\n`;
  async function* lines(): AsyncGenerator<string> {
    yield line({ format: FORMAT, version: VERSION, namespace, realm });
    let count = 0;
    for await (const { key, value } of records) {
      count++;
      yield line({ key, sealed: Buffer.from(value).toString('base64') });
    }
    yield line({ count });
  }
  if (file === '-') return pipeline(lines, process.stdout, { end: false });
  if (!isAbsent(file) && !(await isExport(file))) {
    throw new CommandError(`${file} exists, and is no export. Name another file.`);
  }
  const partial = `${file}.${process.pid}.partial`;
  try {
    await pipeline(lines, createWriteStream(partial, { flags: 'wx', mode: 0o600, flush: true }));
    await rename(partial, file);
  } finally {
    await rm(partial, { force: true });
  }
}

/** `-` is standard input. It throws where the file is damaged or cut short. */
export async function* readExport(file: string, keys: DurableKeys): AsyncGenerator<SealedRecord> {
  const name = file === '-' ? 'The input' : file;
  let [count, isHeaded] = [0, false];
  for await (const fields of objectsIn(file === '-' ? process.stdin : createReadStream(file))) {
    if (!isHeaded) {
      checkHeading(name, fields, keys);
      isHeaded = true;
      continue;
    }
    const { key, sealed } = fields;
    if (fields.count === count) return;
    if (typeof key !== 'string' || !isId(key) || typeof sealed !== 'string') break;
    count++;
    yield { key, value: Buffer.from(sealed, 'base64') };
  }
  throw new CommandError(
    `${name} is cut short or damaged at line ${count + (isHeaded ? 2 : 1)}, so the import is not complete. Export again, and import that.`,
  );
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

async function isExport(file: string): Promise<boolean> {
  for await (const heading of objectsIn(createReadStream(file, { end: 1024 }))) {
    return heading.format === FORMAT;
  }
  // An empty file, such as `mktemp` makes, has nothing to lose.
  return true;
}

/** A line that is no JSON object comes as an empty one. */
async function* objectsIn(input: Readable): AsyncGenerator<JsonObject> {
  try {
    for await (const line of createInterface({ input, crlfDelay: Infinity })) yield objectOf(line);
  } finally {
    input.destroy();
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
