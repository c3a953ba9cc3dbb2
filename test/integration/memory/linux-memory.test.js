import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { freemem, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { anonymousBytes, cgroupFreeBytes, limitingCgroups, machineFreeBytes } from '#src/memory/linux-memory.js';

const MACHINE_BYTES = 8000;

describe("Linux's figures of memory", () => {
  let root;
  beforeEach(() => {
    root = mkdtempSync(join(tmpdir(), 'shardraft-proc-'));
  });
  afterEach(() => rmSync(root, { recursive: true }));

  function lay(files) {
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), `${text}\n`);
    }
  }

  const limitsAndFree = () =>
    limitingCgroups(MACHINE_BYTES, root).map((cgroup) => [cgroup.limitBytes, cgroupFreeBytes(cgroup)]);

  it("give the limit of a service's slice, and leave out the page cache", () => {
    lay({
      'proc/self/cgroup': '0::/db.slice/shardraft.service',
      'sys/fs/cgroup/db.slice/shardraft.service/memory.max': 'max',
      'sys/fs/cgroup/db.slice/memory.max': 1000,
      'sys/fs/cgroup/db.slice/memory.stat': 'anon 300\nfile 650\nsock 20\nshmem 30\nanon_thp 200',
    });
    assert.deepEqual(limitsAndFree(), [[1000, 650]]);
  });

  it('give that of a container of the first version of cgroups, whose path it cannot see', () => {
    lay({
      'proc/self/cgroup': '5:cpu,cpuacct:/docker/1f\n4:memory:/docker/1f\n0::/',
      'sys/fs/cgroup/memory/memory.limit_in_bytes': 2000,
      'sys/fs/cgroup/memory/memory.stat': 'rss 1\ntotal_cache 900\ntotal_rss 500\ntotal_rss_huge 400\ntotal_shmem 0',
    });
    assert.deepEqual(limitsAndFree(), [[2000, 1500]]);
  });

  it('give no limit where none is set, or where there are no such files', () => {
    assert.deepEqual([limitsAndFree(), machineFreeBytes(root)], [[], Infinity]);
    lay({ 'proc/self/cgroup': '4:memory:/', 'sys/fs/cgroup/memory/memory.limit_in_bytes': '9223372036854771712' });
    assert.deepEqual(limitsAndFree(), []);
  });

  it("count swap, and what ZFS's cache would give back, as free", () => {
    lay({
      'proc/meminfo': 'MemFree:   1 kB\nMemAvailable:     10 kB\nSwapTotal:  7 kB\nSwapFree:   5 kB',
      'proc/spl/kstat/zfs/arcstats': 'name  type data\nc_min   4    100\nsize    4    700\ndata_size  4  9',
    });
    assert.equal(machineFreeBytes(root), 15 * 1024 + 600);
  });

  it('leave mapped files out of what a process holds', () => {
    assert.equal(anonymousBytes(root), undefined);
    lay({ 'proc/self/status': 'VmRSS:\t  900 kB\nRssAnon:\t  100 kB\nRssFile:\t  800 kB' });
    assert.equal(anonymousBytes(root), 100 * 1024);
  });

  it('can be read on this machine', () => {
    const bytes = machineFreeBytes();
    assert.ok(process.platform === 'linux' ? bytes > freemem() / 2 && bytes < Infinity : bytes === Infinity);
  });
});
