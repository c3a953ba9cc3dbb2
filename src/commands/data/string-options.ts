import { NO_DEADLINE } from '../../keyspace/key-ref.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import type { Int64 } from '../../protocol/int64.js';
import type { Call } from '../call.js';
import { readPositiveDeadline, type TimeFormat, timeOption } from './deadlines.js';
import { type Comparison, comparisonAt } from './string-comparison.js';

/** The options of `SET`, and those of them that `MSETEX` has. */
export class SetOptions {
  mustExist: boolean | undefined = undefined;
  comparison: Comparison | undefined = undefined;
  operandIndex = 0;
  repliesOldValue = false;
  keepsDeadline = false;
  deadlineMs: Int64 = NO_DEADLINE;

  /** `GET` and the comparisons are only for a command of one key. */
  constructor(call: Call, first: number, hasOneKey: boolean) {
    const { argv } = call;
    let format: TimeFormat | undefined;
    let timeIndex = 0;
    for (let i = first; i < argv.count; i++) {
      if (argv.is(i, 'nx') && this.mustExist !== true) this.mustExist = false;
      else if (argv.is(i, 'xx') && this.mustExist !== false) this.mustExist = true;
      else if (argv.is(i, 'get') && hasOneKey) this.repliesOldValue = true;
      else if (argv.is(i, 'keepttl') && !format) this.keepsDeadline = true;
      else if (hasOneKey && this.takesComparison(call, i)) this.operandIndex = ++i;
      else {
        format = expectTimeOption(call, i, format, this.keepsDeadline);
        timeIndex = ++i;
      }
    }
    if (format) this.deadlineMs = readPositiveDeadline(call, timeIndex, format);
  }

  /** As in Redis, `NX` or `XX` may follow a comparison, and both must then hold, but neither may come before one. */
  private takesComparison({ argv }: Call, index: number): boolean {
    const comparison = comparisonAt(argv, index);
    if (!comparison || index + 1 === argv.count || this.mustExist !== undefined) return false;
    this.comparison ??= comparison;
    return this.comparison === comparison;
  }
}

/** A time option needs a value. It may repeat an earlier one, but not contradict it. */
export function expectTimeOption(
  call: Call,
  index: number,
  earlier: TimeFormat | undefined,
  excluded: boolean,
): TimeFormat {
  const format = timeOption(call, index);
  if (!format || excluded || (earlier && earlier !== format) || index + 1 === call.argv.count) {
    throw new CommandError(SYNTAX_ERROR);
  }
  return format;
}
