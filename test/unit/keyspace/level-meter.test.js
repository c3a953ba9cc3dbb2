import assert from 'node:assert/strict';
import { LevelMeter } from '#src/keyspace/level-meter.js';
import { DataNode, drain } from '../../support/nodes/data-node.js';

const LONG = '\x07'.repeat(70_000);
const WITH_GROUP = ['XADD s 1-1 f v', 'XGROUP CREATE s g 0'];

function levelOf(lines) {
  const node = new DataNode();
  for (const line of lines) assert.doesNotMatch(node.send(line.split(' ')), /^-/);
  const meter = new LevelMeter();
  meter.add(Buffer.concat(drain(node.keyspace.openCursor())));
  return meter.level;
}

describe('the level that keys need', () => {
  for (const [what, level, lines] of [
    ['a hash, a long string and a long list', 1, ['HSET h f v', `SET k ${LONG}`, `RPUSH l ${LONG}`]],
    [
      'a stream with a long entry, which has been read',
      1,
      [...WITH_GROUP, `XADD s * f ${LONG}`, 'XREADGROUP GROUP g c STREAMS s >'],
    ],
    ['a key in another database', 2, ['SET k v', 'MOVE k 1']],
    ['a field with a deadline', 2, ['HSETEX h EX 9 FIELDS 1 f v']],
    ['a stream with a producer', 2, ['XADD s IDMP p m * f v']],
    ['a consumer that has never been active', 2, [...WITH_GROUP, 'XGROUP CREATECONSUMER s g c']],
    ['such a consumer with a long name', 2, [...WITH_GROUP, `XGROUP CREATECONSUMER s g ${LONG}`]],
  ]) {
    it(`is ${level} for ${what}`, () => assert.equal(levelOf(lines), level));
  }
});
