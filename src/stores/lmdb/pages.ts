import { fstatSync, readSync } from 'node:fs';
import { endianness } from 'node:os';

// LMDB maps its file into memory and trusts it: a missing page kills the process with SIGBUS, and a
// zeroed one reads as "no such record". The library has no check of its own, so this file reads
// the same pages with plain reads first.
// The offsets are those of the structures in LMDB's mdb.c, on a 64-bit, little-endian machine.

export const PAGE_BYTES = 16_384;
const IS_KNOWN_LAYOUT = endianness() === 'LE' && process.arch.endsWith('64');

const PAGE = { flags: 18, pointersEnd: 20, body: 24 };
const KIND = { branch: 1, leaf: 2, overflow: 4 };
const META = { magic: 24, freeTree: 48, mainTree: 96, transaction: 152, bytes: 160 };
const MAGIC = 0xbeefc0de;
const TREE = { depth: 6, entries: 32, root: 40 };
const NODE = { flags: 4, keyBytes: 6, key: 8 };
const HOLDS = { overflow: 1, tree: 2 };
/** Sealed values are random bytes, so they never hold a disk sector's worth of zeros. */
const ZEROED_SECTOR = Buffer.alloc(512);

/** How much to read: the pages that point to others, every page of the trees, or the values too. */
export type Depth = 'branches' | 'leaves' | 'values';

class Damage extends Error {}

/** The number of the last transaction in the file, which only rises. */
export function lastTransaction(file: number): number {
  return IS_KNOWN_LAYOUT ? Math.max(...readMetas(file).map(transactionOf)) : 0;
}

/**
 * What is wrong with the file, or undefined. The caller must hold a read transaction, so that no
 * other process reuses a page meanwhile.
 */
export function findDamage(file: number, depth: Depth): string | undefined {
  if (!IS_KNOWN_LAYOUT) return undefined;
  const metas = readMetas(file);
  if (metas.some((meta) => meta.readUInt32LE(META.magic) !== MAGIC)) return 'its header is broken';
  const meta = metas.reduce((a, b) => (transactionOf(a) > transactionOf(b) ? a : b));
  try {
    // The list of free pages has zeros of its own.
    walk(file, 'leaves', meta.subarray(META.freeTree));
    walk(file, depth, meta.subarray(META.mainTree));
    return undefined;
  } catch (error) {
    if (error instanceof Damage) return error.message;
    if (error instanceof RangeError) return 'a page points outside itself';
    throw error;
  }
}

/** Throws at the first damage in the tree that `head` describes, or in one inside it. */
function walk(file: number, depth: Depth, head: Buffer): void {
  const fileBytes = fstatSync(file).size;
  const levels = head.readUInt16LE(TREE.depth);
  if (levels === 0) return;
  const entries = countEntries(numberAt(head, TREE.root), levels);
  if (depth !== 'branches' && entries !== numberAt(head, TREE.entries)) {
    throw new Damage('some of its records are missing');
  }

  function countEntries(number: number, level: number): number {
    const page = readPage(number, level > 1 ? KIND.branch : KIND.leaf, PAGE_BYTES);
    let count = 0;
    for (let index = 0; index < page.readUInt16LE(PAGE.pointersEnd) / 2; index++) {
      const offset = page.readUInt16LE(PAGE.body + index * 2);
      if (offset === 0) throw overwritten(number);
      const node = page.subarray(PAGE.body + offset);
      if (level === 1) {
        checkEntry(number, node);
        count++;
      } else if (level === 2 && depth === 'branches') needBytes(node.readUIntLE(0, 6), PAGE_BYTES);
      else count += countEntries(node.readUIntLE(0, 6), level - 1);
    }
    return count;
  }

  function checkEntry(leaf: number, node: Buffer): void {
    const [keyBytes, valueBytes] = [node.readUInt16LE(NODE.keyBytes), node.readUInt32LE(0)];
    if (keyBytes === 0) throw overwritten(leaf);
    const [flags, data] = [node.readUInt16LE(NODE.flags), node.subarray(NODE.key + keyBytes)];
    if (flags & HOLDS.tree) return walk(file, depth, data);
    let [number, value] = [leaf, data.subarray(0, valueBytes)];
    if (flags & HOLDS.overflow) {
      number = numberAt(data, 0);
      needBytes(number, PAGE.body + valueBytes);
      value = readPage(number, KIND.overflow, PAGE.body + (depth === 'values' ? valueBytes : 0));
    }
    if (depth === 'values' && value.includes(ZEROED_SECTOR)) throw overwritten(number);
  }

  function readPage(number: number, kind: number, bytes: number): Buffer {
    needBytes(number, bytes);
    const page = read(file, number, bytes);
    if (numberAt(page, 0) === number && page.readUInt16LE(PAGE.flags) & kind) return page;
    throw overwritten(number);
  }

  function needBytes(number: number, bytes: number): void {
    if (number * PAGE_BYTES + bytes <= fileBytes) return;
    throw new Damage(`it is cut short at ${fileBytes} bytes`);
  }
}

function overwritten(number: number): Damage {
  return new Damage(`page ${number} is zeroed or overwritten`);
}

/** Another process may be writing one of the two, so they are read until they stand still. */
function readMetas(file: number): Buffer[] {
  return [0, 1].map((number) => {
    for (;;) {
      const meta = read(file, number, META.bytes);
      if (meta.equals(read(file, number, META.bytes))) return meta;
    }
  });
}

function transactionOf(meta: Buffer): number {
  return numberAt(meta, META.transaction);
}

function numberAt(bytes: Buffer, offset: number): number {
  return Number(bytes.readBigUInt64LE(offset));
}

function read(file: number, page: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  readSync(file, bytes, 0, length, page * PAGE_BYTES);
  return bytes;
}
