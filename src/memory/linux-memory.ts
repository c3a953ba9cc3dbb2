// What Linux says of memory, in /proc and /sys. Node's own figures miss the limit of a parent cgroup, and count the
// page cache, which a node fills with its log, as used.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** A cgroup that limits this process. */
interface Cgroup {
  readonly directory: string;
  readonly limitBytes: number;
}

const LIMIT_FILES = { 1: 'memory.limit_in_bytes', 2: 'memory.max' } as const;
const MOUNT_POINTS = { 1: 'sys/fs/cgroup/memory', 2: 'sys/fs/cgroup' } as const;

/** Empty if the file cannot be read. */
function read(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

/** The last number on the line that begins with this name. */
function field(text: string, name: string): number | undefined {
  const match = new RegExp(`^${name}:?\\s(?:.*\\s)?(\\d+)(?: kB)?$`, 'm').exec(text);
  return match ? Number(match[1]) : undefined;
}

/** The process's cgroup and those above it, as far as they allow less than `belowBytes`. `root` is `/`, but in tests. */
export function limitingCgroups(belowBytes: number, root = '/'): Cgroup[] {
  const lines = read(join(root, 'proc/self/cgroup'));
  const first = /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(\/.*)$/m.exec(lines);
  const version = first ? 1 : 2;
  const found: Cgroup[] = [];
  // A container may see its own cgroup at the mount point, and none of the path that it is told.
  for (let path = (first ?? /^0::(\/.*)$/m.exec(lines))?.[1]; path; path = path === '/' ? undefined : dirname(path)) {
    const directory = join(root, MOUNT_POINTS[version], path);
    const limitBytes = Number(read(join(directory, LIMIT_FILES[version])));
    if (limitBytes > 0 && limitBytes < belowBytes) found.push({ directory, limitBytes });
  }
  return found;
}

/** The limit, less what the kernel cannot take back from the cgroup's processes. */
export function cgroupFreeBytes({ directory, limitBytes }: Cgroup): number {
  const stat = read(join(directory, 'memory.stat'));
  const names = field(stat, 'total_rss') === undefined ? ['anon', 'shmem', 'sock'] : ['total_rss', 'total_shmem'];
  return names.reduce((bytes, name) => bytes - (field(stat, name) ?? 0), limitBytes);
}

/** What the machine can still give before it kills a process. Infinite if it does not say. */
export function machineFreeBytes(root = '/'): number {
  const info = read(join(root, 'proc/meminfo'));
  // ZFS gives its cache back on demand, although the kernel does not call it available.
  const zfs = read(join(root, 'proc/spl/kstat/zfs/arcstats'));
  const zfsBytes = Math.max(0, (field(zfs, 'size') ?? 0) - (field(zfs, 'c_min') ?? 0));
  return 1024 * ((field(info, 'MemAvailable') ?? Infinity) + (field(info, 'SwapFree') ?? 0)) + zfsBytes;
}

/** What this process holds that the kernel cannot take back. Its resident size also has the log's files, which LevelDB maps. */
export function anonymousBytes(root = '/'): number | undefined {
  const kilobytes = field(read(join(root, 'proc/self/status')), 'RssAnon');
  return kilobytes === undefined ? undefined : 1024 * kilobytes;
}
