// The kinds of value that only the options for monitoring have.
import { ConfigError } from './config-error.js';
import { oneOf, type ValueType } from './value-types.js';

const MAX_PERCENTILES = 32;

export const percentiles: ValueType<readonly number[]> = {
  allowed: `up to ${MAX_PERCENTILES} numbers from 0 to 100, with spaces between`,
  manyWords: true,
  parse(text) {
    const words = text.split(/\s+/).filter((word) => word !== '');
    const values = words.map(Number);
    if (words.length > MAX_PERCENTILES || values.some(Number.isNaN))
      throw new ConfigError('Invalid latency-tracking-info-percentiles parameters');
    if (values.some((value) => value < 0 || value > 100))
      throw new ConfigError('latency-tracking-info-percentiles parameters should sit between [0.0,100.0]');
    return values;
  },
  format: (values) => values.join(' '),
};

const SLOT_STATISTICS = ['cpu', 'net', 'mem'] as const;
export type SlotStatistic = (typeof SLOT_STATISTICS)[number];

const slotStatisticWord = oneOf(['no', 'yes', ...SLOT_STATISTICS]);

export const slotStatistics: ValueType<readonly SlotStatistic[]> = {
  allowed: 'yes, no, or any of cpu, net and mem',
  manyWords: true,
  parse(text) {
    const words = text
      .trim()
      .split(/\s+/)
      .map((word) => slotStatisticWord.parse(word, undefined));
    return SLOT_STATISTICS.filter((name) => words.includes(name) || words.includes('yes'));
  },
  format: (names) => (names.length === SLOT_STATISTICS.length ? 'yes' : names.join(' ') || 'no'),
};
