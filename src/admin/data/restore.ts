// `shardraft cluster restore`. Every file is verified before the target is changed. Each key then goes to the group that
// serves its slot, so the target may have any shape.

import type { Address } from '../../../shardgroups/address.js';
import { joinRanges, rangeAt } from '../../../shardgroups/slots.js';
import { BackupDirectory } from '../backup-files/directory.js';
import { type CommonFlags, connectionOf } from '../connection-flags.js';
import { countOf, Output } from '../printing/output.js';
import { MergedCatalog } from './merged-catalog.js';
import { Target } from './target.js';

export interface RestoreFlags extends CommonFlags {
  readonly replace?: boolean;
  readonly users?: boolean;
}

/** A key that was copied ahead of its slot is in two files. Clients saw the owner's, so that one is loaded last. */
async function loadKeys(backup: BackupDirectory, target: Target, output: Output): Promise<void> {
  const { groups } = backup.manifest;
  const importers = groups.filter(({ importing }) => importing.length > 0);
  const passes = [
    ...importers.map((group) => ({ group, slots: group.importing })),
    ...groups.map((group) => ({ group, slots: group.slots })),
  ];
  const totalBytes = passes.reduce((sum, { group }) => sum + group.bytes, 0);
  await output.countBytes('Restoring', totalBytes, async (onRead) => {
    for (const { group, slots } of passes)
      await target.load(backup.pieces(group), onRead, (slot) => rangeAt(slots, slot) !== undefined);
  });
}

function notesOnUsers({ users, disputedUsers }: MergedCatalog, restoresUsers: boolean): string[] {
  const notes = [...disputedUsers].map((name) => `The user ${name} differed from group to group, and is left out.`);
  if (!restoresUsers && users.size > 0)
    notes.push(`The backup has ${countOf(users.size, 'user')}, which only --users restores.`);
  return notes;
}

export async function restoreCommand(node: Address, dir: string, flags: RestoreFlags): Promise<void> {
  const { dryRun = false, replace: replaces = false, users: restoresUsers = false } = flags;
  const connection = connectionOf(flags);
  const output = new Output(flags);
  const backup = new BackupDirectory(dir);
  const { groups, featureLevel, checksum: job } = backup.manifest;
  const catalog = new MergedCatalog();
  const totalBytes = groups.reduce((sum, { bytes }) => sum + bytes, 0);
  await output.countBytes('Verifying', totalBytes, (onRead) => {
    for (const group of groups) catalog.addGroup(backup.verify(group, onRead), group.slots.length > 0);
  });
  const slots = joinRanges(groups.flatMap((group) => [...group.slots, ...group.importing]));

  await Target.open(node, connection, async (target) => {
    target.admit({ job, featureLevel, databases: backup.databases, slots, libraries: catalog.libraries, replaces });
    if (!dryRun) {
      await target.run(job, async () => {
        await catalog.loadCode(target);
        await loadKeys(backup, target, output);
      });
    }
    if (!dryRun && restoresUsers) {
      const ownName = Buffer.from(flags.user ?? 'default').toString('latin1');
      await catalog.loadUsers(target, ownName).catch(({ message }: Error) => {
        throw new Error(`every key is restored, but not every user: ${message}. To try again, add --replace`);
      });
    }
    const result = {
      dryRun,
      takenAt: new Date(groups[0]?.atMs ?? 0).toISOString(),
      keys: groups.reduce((sum, { keys }) => sum + keys, 0),
      overdueKeys: target.overdueKeys,
      libraries: catalog.libraries.size,
      scripts: catalog.scripts.size,
      users: restoresUsers ? catalog.users.size : 0,
      groups: target.links.length,
      notes: [...catalog.notes, ...notesOnUsers(catalog, restoresUsers)],
    };
    output.result(result, () => {
      const { keys, libraries, scripts, users, overdueKeys, takenAt } = result;
      output.table([
        ['KEYS', 'LIBRARIES', 'SCRIPTS', 'USERS'],
        [keys, libraries, scripts, users],
      ]);
      for (const note of result.notes) output.line(note);
      if (overdueKeys > 0) output.line(`${countOf(overdueKeys, 'key')} had expired since the backup.`);
      const what = `the backup of ${takenAt} into ${countOf(result.groups, 'group')}`;
      output.line(dryRun ? `Dry run: every checksum is right. This would restore ${what}.` : `Restored ${what}.`);
    });
  });
}
