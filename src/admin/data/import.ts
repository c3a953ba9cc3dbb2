// `shardraft cluster import`. The whole source is converted into a scratch file before the target is changed, so what
// cannot be carried is known in time. That file is then loaded as a backup's would be.

import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import type { Address } from '../../../shardgroups/address.js';
import { DATA_LEVEL } from '../../../shardgroups/feature-level.js';
import { ALL_SLOTS } from '../../../shardgroups/slots.js';
import type { ClientOptions } from '../../net/client.js';
import { Conversion } from '../backup-files/conversion.js';
import { describeLoss } from '../backup-files/losses.js';
import { PieceWriter, readPieces } from '../backup-files/piece-file.js';
import { type CommonFlags, connectionOf } from '../connection-flags.js';
import { countOf, Output } from '../printing/output.js';
import { MergedCatalog } from './merged-catalog.js';
import { withScratchFile } from './scratch-file.js';
import { STANDARD_INPUT } from './source-file.js';
import { SourceReader } from './source-reader.js';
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
  readonly database?: number;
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

export async function importCommand(node: Address, flags: ImportFlags, output = new Output(flags)): Promise<void> {
  const { from, rdb: paths = [], dryRun = false, replace: replaces = false, workDir = tmpdir() } = flags;
  if (!from === (paths.length === 0)) throw new Error('name the source with either --from or --rdb');
  if (paths.indexOf(STANDARD_INPUT) !== paths.lastIndexOf(STANDARD_INPUT))
    throw new Error('standard input can be read only once');
  const connection = connectionOf(flags);
  const sourceConnection = from ? sourceConnectionOf(flags) : {};
  const source = [from ?? paths.map((path) => resolve(path)), flags.database ?? 0];
  const job = createHash('sha256').update(JSON.stringify(source)).digest('hex');
  const catalog = new MergedCatalog();
  const admission = { job, slots: ALL_SLOTS, libraries: catalog.libraries, replaces };
  // A target that is sure to be refused is refused before the source is put to work.
  const capacity = await Target.open(node, connection, async (target) => {
    target.admit({ ...admission, ...target.capacity });
    return target.capacity;
  });
  const featureLevel = Math.min(capacity.featureLevel, DATA_LEVEL);

  await withScratchFile(workDir, async ({ fd, checkRoom }) => {
    const writer = new PieceWriter(fd);
    const write = (bytes: Buffer): void => {
      if (!dryRun) writer.addKeys(bytes);
      checkRoom(writer.sizeBytes);
    };
    const conversion = new Conversion(write, { ...capacity, featureLevel, onlyDatabase: flags.database }, Date.now());
    const reader = new SourceReader(conversion, workDir, output);
    if (from) await reader.readRedis(from, sourceConnection, flags.scan ?? false);
    for (const path of paths) await reader.readPath(path);
    const sha256 = writer.finish();
    catalog.addCode(conversion.catalog);
    const { keys, voidKeys, losses, sharedSlots, needs } = conversion;
    if (sharedSlots.size > 0)
      reader.notes.push(
        `The files overlap in ${countOf(sharedSlots.size, 'slot')}. A key that is in several gets the last file's value.`,
      );
    for (const loss of losses) output.line(describeLoss(loss));

    await Target.open(node, connection, async (target) => {
      const refusal = target.refusalOf(needs);
      if (losses.length > 0 && !flags.skipUnsupported) {
        output.result({ refused: true, notCarried: losses }, () => {});
        const cause = refusal ? `${refusal}. Or else,` : 'not all can be carried;';
        throw new Error(`nothing was imported, since ${cause} --skip-unsupported imports the rest`);
      }
      if (refusal) reader.notes.push(`Not all was carried, since ${refusal}.`);
      target.admit({ ...admission, featureLevel, databases: Math.min(needs.databases, capacity.databases) });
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
