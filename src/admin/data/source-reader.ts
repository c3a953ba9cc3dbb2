// Reads the whole source of an import into a conversion, whichever of Redis's forms it has.
import { statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { type Address, formatAddress } from '../../../shardgroups/address.js';
import { systemMemory } from '../../memory/system-memory.js';
import type { ClientOptions } from '../../net/client.js';
import { type AppendOnlyManifest, readManifest } from '../../rdb/append-only-manifest.js';
import { AppendOnlyFileError } from '../../rdb/errors.js';
import { kindOf, startsWithSnapshot } from '../../rdb/file-header.js';
import type { RdbFile } from '../../rdb/file-source.js';
import { manifestsIn } from '../../rdb/redis-files.js';
import type { Replay } from '../append-only/replay.js';
import type { Conversion } from '../backup-files/conversion.js';
import { countOf, formatBytes, type Output } from '../printing/output.js';
import { readRedisLayout } from './redis-layout.js';
import { scanToSnapshot } from './redis-scan.js';
import { fetchSnapshot } from './redis-snapshot.js';
import { withScratchFile } from './scratch-file.js';
import { fileAt, nameOfSource, SourceFiles, STANDARD_INPUT } from './source-file.js';

/** How Redis names the parts of an append-only file. */
const PART_NAME = /\.\d+\.(base\.rdb|base\.aof|incr\.aof)(\.gz)?$/;
const LACKS_WRITES = 'is the base of an append-only file, and lacks every write since the last rewrite';
const ONE_PART = 'is only one part of an append-only file';

function onlyManifestIn(dir: string): string {
  const [manifest, ...others] = manifestsIn(dir);
  if (!manifest) throw new Error("it is a directory without a manifest; name Redis's appendonlydir, or a file");
  if (others.length > 0) throw new Error(`it has ${others.length + 1} manifests; name one, such as ${manifest}`);
  return manifest;
}

export class SourceReader {
  readonly notes: string[] = [];
  readonly #files: SourceFiles;

  constructor(
    private readonly conversion: Conversion,
    private readonly workDir: string,
    private readonly output: Output,
  ) {
    this.#files = new SourceFiles(workDir, output);
  }

  async readPath(path: string): Promise<void> {
    try {
      const isDirectory = path !== STANDARD_INPUT && statSync(path).isDirectory();
      if (isDirectory || path.endsWith('.manifest')) await this.#readParts(isDirectory ? onlyManifestIn(path) : path);
      else {
        if (path !== STANDARD_INPUT) await this.#refusePart(path);
        await this.#files.open(path, (file) => this.#readFile(nameOfSource(path), file));
      }
    } catch (error) {
      throw new Error(`cannot import ${nameOfSource(path)}: ${(error as Error).message}`);
    }
  }

  async readRedis(seed: Address, connection: ClientOptions, scans: boolean): Promise<void> {
    const nodes = await readRedisLayout(seed, connection);
    for (const { address, slots } of nodes) {
      const name = formatAddress(address);
      await withScratchFile(this.workDir, async ({ fd, checkRoom }) => {
        const progress = this.output.progress(`Fetching ${name}`);
        const onProgress = (bytes: number, total: number): void => {
          checkRoom(bytes);
          progress.update(bytes, total, formatBytes(bytes));
        };
        const sizeBytes = await (scans ? scanToSnapshot : fetchSnapshot)(address, connection, fd, onProgress).finally(
          () => progress.end(),
        );
        await this.#showReading(name, fileAt(fd, sizeBytes), (file) => this.conversion.add(file, slots));
      }).catch(({ message }: Error) => {
        throw new Error(`cannot import from ${name}: ${message}`);
      });
    }
    if (!isDeepStrictEqual(nodes, await readRedisLayout(seed, connection)))
      throw new Error(
        "the source's slots or masters changed while it was read, so keys may be missing; run this again",
      );
  }

  /** Its bytes need not show that a file is a part. A snapshot can have been made the base, by hand or by a replica. */
  async #refusePart(path: string): Promise<void> {
    const name = basename(path);
    const evidence = name.includes('.base.') ? LACKS_WRITES : ONE_PART;
    const manifests = manifestsIn(dirname(path));
    for (const manifest of manifests) {
      const listed = await this.#manifestAt(manifest).catch(() => undefined);
      if (listed?.parts.includes(name) || listed?.history.includes(name))
        throw new AppendOnlyFileError(evidence, manifests.length > 1 ? manifest : dirname(path));
    }
    if (PART_NAME.test(name)) throw new AppendOnlyFileError(evidence);
  }

  async #readFile(name: string, file: RdbFile): Promise<void> {
    const kind = kindOf(file);
    if (kind === 'base') throw new AppendOnlyFileError(LACKS_WRITES);
    if (kind === 'increment') throw new AppendOnlyFileError(ONE_PART);
    if (kind === 'manifest') throw new AppendOnlyFileError('is the manifest of an append-only file');
    if (kind === 'append-only') await this.#replay((replay) => this.#replayFile(replay, name, file, true));
    else if (!(await this.#showReading(name, file, (shown) => this.conversion.add(shown)))) this.#noteNoChecksum(name);
  }

  #manifestAt(path: string): Promise<AppendOnlyManifest> {
    return this.#files.open(path, async (file) => readManifest(file));
  }

  async #readParts(manifest: string): Promise<void> {
    const paths = (await this.#manifestAt(manifest)).parts.map((name) => join(dirname(manifest), name));
    const missing = paths.find((path) => !statSync(path, { throwIfNoEntry: false }));
    if (missing) throw new Error(`the manifest names ${basename(missing)}, which is missing`);
    await this.#replay(async (replay) => {
      for (const [i, path] of paths.entries()) {
        await this.#files
          .open(path, (file) => {
            // Commands may be none at all, so an emptied snapshot would pass for a base without keys.
            if (path.endsWith('.base.rdb') && !startsWithSnapshot(file))
              throw new Error(file.sizeBytes === 0 ? 'it is empty, which no snapshot is' : 'it is not an RDB file');
            return this.#replayFile(replay, path, file, i === paths.length - 1);
          })
          .catch(({ message }: Error) => {
            throw new Error(`${basename(path)}: ${message}`);
          });
      }
    });
  }

  async #replay(addFiles: (replay: Replay) => Promise<void>): Promise<void> {
    // It brings every data command with it, which no other import needs.
    const { Replay } = await import('../append-only/replay.js');
    const replay = new Replay(this.conversion.begin(), systemMemory(), Date.now());
    await addFiles(replay);
    replay.finish();
  }

  async #replayFile(replay: Replay, name: string, file: RdbFile, isLast: boolean): Promise<void> {
    const { lacksChecksum, unfinished } = await this.#showReading(name, file, (shown) => replay.add(shown));
    if (lacksChecksum) this.#noteNoChecksum(name);
    if (!unfinished) return;
    const fact = `ends in an unfinished ${unfinished.what}, from byte ${unfinished.at} on`;
    if (!isLast) throw new Error(`it ${fact}, although another part follows it`);
    const dropped = countOf(file.sizeBytes - unfinished.at, 'byte');
    this.notes.push(`${name} ${fact} (${dropped}). That is left out, as Redis leaves it out.`);
  }

  #noteNoChecksum(name: string): void {
    this.notes.push(`${name} was saved without a checksum, so damage to its values cannot be found.`);
  }

  #showReading<T>(name: string, { sizeBytes, read }: RdbFile, work: (file: RdbFile) => T): Promise<T> {
    return this.output.countBytes(`Reading ${name}`, sizeBytes, (onRead) => {
      let readBytes = 0;
      return work({
        sizeBytes,
        read(position, length) {
          onRead(position - readBytes);
          readBytes = position;
          return read(position, length);
        },
      });
    });
  }
}
