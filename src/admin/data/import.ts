// `shardraft cluster import`. The whole source is converted into a scratch file before the target is changed, so what
// cannot be carried is known in time. That file is then loaded as a backup's would be.

import { createHash, randomUUID } from 'node:crypto';
import { closeSync, openSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { type Address, formatAddress } from '../../../shardgroups/address.js';
import { DATA_LEVEL } from '../../../shardgroups/feature-level.js';
import { ALL_SLOTS, type SlotRange } from '../../../shardgroups/slots.js';
import type { ClientOptions } from '../../net/client.js';
import { AppendOnlyFileError } from '../../rdb/errors.js';
import { isAppendOnlyBase, isAppendOnlyDirectory } from '../../rdb/redis-files.js';
import { Conversion, type Loss } from '../backup-files/conversion.js';
import { openRegularFile } from '../backup-files/directory.js';
import { PieceWriter, readAt, readPieces } from '../backup-files/piece-file.js';
import { type CommonFlags, connectionOf } from '../connection-flags.js';
import { countOf, formatBytes, Output } from '../printing/output.js';
import { MergedCatalog } from './merged-catalog.js';
import { readRedisLayout } from './redis-layout.js';
import { scanToSnapshot } from './redis-scan.js';
import { fetchSnapshot } from './redis-snapshot.js';
import { Target } from './target.js';

export interface ImportFlags extends CommonFlags {
  readonly from?: Address;
  readonly rdb?: readonly string[];
  readonly fromUser?: string;
  readonly fromPassword?: string;
  readonly fromTls?: boolean;
  readonly fromCacert?: string;
  readonly fromCert?: string;
  readonly fromKey?: string;
  readonly scan?: boolean;
  readonly database: number;
  readonly workDir?: string;
  readonly skipUnsupported?: boolean;
  readonly replace?: boolean;
}

/** The source's flags mean what the target's do. */
function sourceConnectionOf(flags: ImportFlags): ClientOptions {
  const files = { cacert: flags.fromCacert, cert: flags.fromCert, key: flags.fromKey };
  try {
    return connectionOf({ user: flags.fromUser, password: flags.fromPassword, tls: flags.fromTls, ...files });
  } catch (error) {
    throw new Error((error as Error).message.replaceAll('--', '--from-').replace('SHARDRAFT_', 'SHARDRAFT_FROM_'));
  }
}

/** Gives `use` a file that has no name, so that nothing is left of it however the process ends. */
async function withScratchFile<T>(dir: string, use: (fd: number) => Promise<T>): Promise<T> {
  const path = join(dir, `shardraft-import-${randomUUID()}`);
  let fd: number;
  try {
    fd = openSync(path, 'wx+', 0o600);
  } catch (error) {
    throw new Error(`cannot write in ${dir} (${(error as NodeJS.ErrnoException).code}); name another with --work-dir`);
  }
  try {
    unlinkSync(path);
    return await use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Reads the whole source into a conversion. */
class SourceReader {
  readonly notes: string[] = [];

  constructor(
    private readonly conversion: Conversion,
    private readonly output: Output,
  ) {}

  async readFile(path: string): Promise<void> {
    let file: ReturnType<typeof openRegularFile> | undefined;
    try {
      if (isAppendOnlyDirectory(path)) throw new AppendOnlyFileError('is a directory of append-only files');
      file = openRegularFile(path);
      if (!(await this.#convert(path, file.fd, file.sizeBytes)))
        this.notes.push(`${path} was saved without a checksum, so damage to its values cannot be found.`);
      if (isAppendOnlyBase(path))
        throw new AppendOnlyFileError('is the base of the append-only files beside it, and lacks the writes in those');
    } catch (error) {
      throw new Error(`cannot import ${path}: ${(error as Error).message}`);
    } finally {
      if (file) closeSync(file.fd);
    }
  }

  async readRedis(seed: Address, connection: ClientOptions, scans: boolean, workDir: string): Promise<void> {
    const nodes = await readRedisLayout(seed, connection);
    for (const { address, slots } of nodes) {
      const name = formatAddress(address);
      await withScratchFile(workDir, async (fd) => {
        const progress = this.output.progress(`Fetching ${name}`);
        const onProgress = (bytes: number, total: number): void => progress.update(bytes, total, formatBytes(bytes));
        const sizeBytes = await (scans ? scanToSnapshot : fetchSnapshot)(address, connection, fd, onProgress).finally(
          () => progress.end(),
        );
        await this.#convert(name, fd, sizeBytes, slots);
      }).catch(({ message }: Error) => {
        throw new Error(`cannot import from ${name}: ${message}`);
      });
    }
    if (!isDeepStrictEqual(nodes, await readRedisLayout(seed, connection)))
      throw new Error(
        "the source's slots or masters changed while it was read, so keys may be missing; run this again",
      );
  }

  #convert(name: string, fd: number, sizeBytes: number, slots?: readonly SlotRange[]): Promise<boolean> {
    return this.output.countBytes(`Reading ${name}`, sizeBytes, (onRead) => {
      let readBytes = 0;
      const read = (position: number, length: number): Buffer => {
        onRead(position - readBytes);
        readBytes = position;
        return readAt(fd, position, length);
      };
      return this.conversion.add({ sizeBytes, read }, slots);
    });
  }
}

function describeLoss({ what, count, examples }: Loss): string {
  const names = examples.map((key) => JSON.stringify(key)).join(', ');
  return `Cannot carry ${what}: ${count.toLocaleString('en-US')}${names && ` (${names}${count > examples.length ? ', …' : ''})`}`;
}

export async function importCommand(node: Address, flags: ImportFlags): Promise<void> {
  const { from, rdb: paths = [], dryRun = false, replace: replaces = false, workDir = tmpdir() } = flags;
  if (!from === (paths.length === 0)) throw new Error('name the source with either --from or --rdb');
  const connection = connectionOf(flags);
  const sourceConnection = from ? sourceConnectionOf(flags) : {};
  const output = new Output(flags);
  const source = [from ?? paths.map((path) => resolve(path)), flags.database];
  const job = createHash('sha256').update(JSON.stringify(source)).digest('hex');
  const catalog = new MergedCatalog();
  const admission = { job, featureLevel: DATA_LEVEL, slots: ALL_SLOTS, libraries: catalog.libraries, replaces };
  // A target that is sure to be refused is refused before the source is put to work.
  await Target.open(node, connection, async (target) => target.admit(admission));

  await withScratchFile(workDir, async (fd) => {
    const writer = new PieceWriter(fd);
    const conversion = new Conversion((bytes) => dryRun || writer.addKeys(bytes), flags.database, Date.now());
    const reader = new SourceReader(conversion, output);
    if (from) await reader.readRedis(from, sourceConnection, flags.scan ?? false, workDir);
    for (const path of paths) await reader.readFile(path);
    const sha256 = writer.finish();
    catalog.addCode(conversion.catalog);
    const { keys, voidKeys, losses, sharedSlots } = conversion;
    if (sharedSlots.size > 0)
      reader.notes.push(
        `The files overlap in ${countOf(sharedSlots.size, 'slot')}. A key that is in several gets the last file's value.`,
      );
    for (const loss of losses) output.line(describeLoss(loss));
    if (losses.length > 0 && !flags.skipUnsupported) {
      output.result({ refused: true, notCarried: losses }, () => {});
      throw new Error('nothing was imported, since not all can be carried; --skip-unsupported imports the rest');
    }

    await Target.open(node, connection, async (target) => {
      target.admit(admission);
      if (dryRun) return;
      await target.run(job, async () => {
        await catalog.loadCode(target);
        await output.countBytes('Importing', writer.sizeBytes, (onRead) => target.load(readPieces(fd, sha256), onRead));
      });
    });
    const [libraries, scripts] = [catalog.libraries.size, catalog.scripts.size];
    const notes = [...reader.notes, ...catalog.notes];
    output.result({ dryRun, keys, expiredOrEmptyKeys: voidKeys, libraries, scripts, notCarried: losses, notes }, () => {
      output.table([
        ['KEYS', 'EXPIRED OR EMPTY', 'LIBRARIES', 'SCRIPTS'],
        [keys, voidKeys, libraries, scripts],
      ]);
      for (const note of notes) output.line(note);
      output.line(`${dryRun ? 'Dry run: this would import' : 'Imported'} ${countOf(keys, 'key')}.`);
    });
  });
}
