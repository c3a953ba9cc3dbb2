import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { resolve } from 'node:path';
import { parseAddress } from '../shardgroups/address.js';
import { joinRanges, SLOT_COUNT, type SlotRange } from '../shardgroups/slots.js';
import { ConfigError } from './config-error.js';

/** How one kind of value is read and shown. Where Redis has the same kind, `parse` refuses in Redis's words. */
export interface ValueType<T> {
  /** What is allowed, for errors and the reference. */
  readonly allowed: string;
  /** The value is a list of words, and needs no quotes in a file. */
  readonly manyWords?: boolean;
  /** `previous` is for values that can be set in part. Throws `ConfigError`, which never repeats the text. */
  parse(text: string, previous: T | undefined): T;
  format(value: T): string;
}

export const yesNo: ValueType<boolean> = {
  allowed: 'yes or no',
  parse(text) {
    const word = text.toLowerCase();
    if (word !== 'yes' && word !== 'no') throw new ConfigError("argument must be 'yes' or 'no'");
    return word === 'yes';
  },
  format: (value) => (value ? 'yes' : 'no'),
};

const EVENT_TYPES = 'g$lshzxetd';
const OTHER_EVENT_FLAGS = 'nocKEmSTIV';

export const eventClasses: ValueType<ReadonlySet<string>> = {
  allowed: `letters of A${EVENT_TYPES}${OTHER_EVENT_FLAGS}, or empty`,
  parse(text) {
    const letters = new Set(text.replaceAll('A', () => EVENT_TYPES));
    if ([...letters].every((letter) => (EVENT_TYPES + OTHER_EVENT_FLAGS).includes(letter))) return letters;
    throw new ConfigError("Invalid event class character. Use 'Ag$lshzxeKEtmdnocSTIV'.");
  },
  format: (letters) =>
    [...(EVENT_TYPES + OTHER_EVENT_FLAGS)]
      .filter((letter) => letters.has(letter))
      .join('')
      .replace(EVENT_TYPES, 'A'),
};

function within(value: number, min: number, max: number): number {
  if (value < min || value > max) throw new ConfigError(`argument must be between ${min} and ${max} inclusive`);
  return value;
}

export function integer(min: number, max: number, unit?: string): ValueType<number> {
  return {
    allowed: `${min} to ${max}${unit ? ` ${unit}` : ''}`,
    parse(text) {
      if (!/^(0|-?[1-9]\d*)$/.test(text)) throw new ConfigError("argument couldn't be parsed into an integer");
      return within(Number(text), min, max);
    },
    format: String,
  };
}

export function orAuto<T>(type: ValueType<T>): ValueType<T | 'auto'> {
  return {
    allowed: `${type.allowed}, or auto`,
    parse: (text) => (text.toLowerCase() === 'auto' ? 'auto' : type.parse(text, undefined)),
    format: (value) => (value === 'auto' ? 'auto' : type.format(value)),
  };
}

const UNIT_BYTES = { '': 1, b: 1, k: 1e3, kb: 2 ** 10, m: 1e6, mb: 2 ** 20, g: 1e9, gb: 2 ** 30 };

function parseBytes(text: string): number | undefined {
  const match = /^(\d+)([kmg]?b?)$/.exec(text.toLowerCase());
  return match ? Number(match[1]) * UNIT_BYTES[match[2] as keyof typeof UNIT_BYTES] : undefined;
}

export function size(min: string, max?: string): ValueType<number> {
  const minBytes = parseBytes(min)!;
  const maxBytes = max === undefined ? Number.MAX_SAFE_INTEGER : parseBytes(max)!;
  return {
    allowed: `a size in bytes, kb, mb or gb, from ${min}${max === undefined ? '' : ` to ${max}`}`,
    parse(text) {
      const bytes = parseBytes(text);
      if (bytes === undefined) throw new ConfigError('argument must be a memory value');
      return within(bytes, minBytes, maxBytes);
    },
    format: String,
  };
}

/** `amount` is in bytes, unless it `isPercent`. */
type ClientMemoryLimit = 'auto' | { readonly amount: number; readonly isPercent: boolean };

export const clientMemoryLimit: ValueType<ClientMemoryLimit> = {
  allowed: 'a size in bytes, kb, mb or gb, a percentage such as 10%, or auto',
  parse(text) {
    if (text.toLowerCase() === 'auto') return 'auto';
    const isPercent = /^\d+%$/.test(text);
    const amount = isPercent ? Number.parseInt(text, 10) : parseBytes(text);
    if (amount === undefined) throw new ConfigError('argument must be a memory or percent value');
    if (isPercent && amount > 100) throw new ConfigError('percentage argument must be less or equal to 100');
    return { amount: within(amount, 0, Number.MAX_SAFE_INTEGER), isPercent: isPercent && amount > 0 };
  },
  format: (limit) => (limit === 'auto' ? limit : `${limit.amount}${limit.isPercent ? '%' : ''}`),
};

export function oneOf<const T extends string>(names: readonly T[]): ValueType<T> {
  return {
    allowed: names.join(', '),
    parse(text) {
      const name = names.find((candidate) => candidate === text.toLowerCase());
      if (name === undefined) throw new ConfigError(`argument(s) must be one of the following: ${names.join(', ')}`);
      return name;
    },
    format: (value) => value,
  };
}

const MAX_TEXT_LENGTH = 4096;

export const text: ValueType<string> = {
  allowed: `text of up to ${MAX_TEXT_LENGTH} characters`,
  parse(value) {
    if (value.length > MAX_TEXT_LENGTH) throw new ConfigError('argument is too long');
    return value;
  },
  format: (value) => value,
};

/** A Sentinel's events part their words with spaces, and `INFO` its fields with commas. */
export const masterName: ValueType<string> = {
  allowed: '1 to 128 ASCII characters, without spaces or commas',
  parse(value) {
    if (!/^[!-+\--~]{1,128}$/.test(value)) throw new ConfigError(`argument must be ${masterName.allowed}`);
    return value;
  },
  format: (value) => value,
};

export const optionalPath: ValueType<string> = {
  allowed: 'a path, or empty',
  parse(value) {
    if (/\p{Cc}/u.test(value)) throw new ConfigError('a path must not hold a control character');
    return text.parse(value, undefined);
  },
  format: (value) => value,
};

export const directory: ValueType<string> = {
  allowed: 'a path',
  parse(value) {
    if (value === '') throw new ConfigError('argument must not be empty');
    return optionalPath.parse(value, undefined);
  },
  format: (value) => resolve(value),
};

export function isWildcardHost(host: string): boolean {
  return host === '0.0.0.0' || /^[0:]*:[0:]*$/.test(host);
}

export const optionalAddress: ValueType<string> = {
  allowed: 'host:port, or empty',
  parse(value) {
    if (value === '') return value;
    const address = parseAddress(value);
    if (!address) throw new ConfigError('argument must be host:port');
    if (isWildcardHost(address.host)) throw new ConfigError('nobody can connect to a wildcard address');
    return value.toLowerCase();
  },
  format: (value) => value,
};

const splitWords = (value: string) => value.split(/\s+/).filter((word) => word !== '');

export const optionalHost: ValueType<string> = {
  allowed: 'an IP address or a host name, or empty',
  parse(value) {
    const host = value.toLowerCase();
    if (host !== '' && !((isIP(host) || HOST_NAME.test(host)) && parseAddress(`${host}:1`)))
      throw new ConfigError('argument must be an IP address or a host name');
    if (isWildcardHost(host)) throw new ConfigError('nobody can connect to a wildcard address');
    return host;
  },
  format: (value) => value,
};

export const optionalIp: ValueType<string> = {
  allowed: 'an IP address, or empty',
  parse(value) {
    if (value !== '' && !isIP(value)) throw new ConfigError('argument must be an IP address');
    return value;
  },
  format: (value) => value,
};

export const fileMode: ValueType<number> = {
  allowed: '0 to 777, in octal',
  parse(value) {
    if (!/^0*[0-7]{1,3}$/.test(value)) throw new ConfigError('argument must be an octal number from 0 to 777');
    return Number.parseInt(value, 8);
  },
  format: (mode) => mode.toString(8),
};

export const words: ValueType<string> = { ...text, manyWords: true };

export const replicaSource: ValueType<string> = {
  ...words,
  allowed: 'no one, or empty',
  parse: (value) => (value.toLowerCase() === 'no one' ? '' : value),
};

export const commandNames: ValueType<readonly string[]> = {
  allowed: 'names of commands with commas between, or empty',
  parse(value) {
    const names = splitWords(text.parse(value, undefined).toLowerCase().replaceAll(',', ' '));
    if (!names.every((name) => /^[\w.:-]{1,64}$/.test(name))) throw new ConfigError('argument must name commands');
    return [...new Set(names)];
  },
  format: (names) => names.join(','),
};

const TRACE_TOPICS = ['node', 'conn', 'raftlib', 'raftlog', 'generic', 'migration'] as const;
export type TraceTopic = (typeof TRACE_TOPICS)[number];

export const traceTopics: ValueType<readonly TraceTopic[]> = {
  allowed: `off, all, or any of ${TRACE_TOPICS.join(', ')}`,
  manyWords: true,
  parse(value) {
    const word = oneOf(['off', ...TRACE_TOPICS, 'all']);
    const given = splitWords(value).map((each) => word.parse(each, undefined));
    return TRACE_TOPICS.filter((topic) => given.includes(topic) || given.includes('all'));
  },
  format: (topics) => (topics.length === TRACE_TOPICS.length ? 'all' : topics.join(' ') || 'off'),
};

const TLS_VERSIONS = ['TLSv1.2', 'TLSv1.3'] as const;

/** The oldest version comes first. */
export const tlsProtocols: ValueType<(typeof TLS_VERSIONS)[number][]> = {
  allowed: 'TLSv1.2, TLSv1.3 or both',
  manyWords: true,
  parse(value) {
    const words = new Set(splitWords(value.toLowerCase()));
    const versions = TLS_VERSIONS.filter((version) => words.size === 0 || words.has(version.toLowerCase()));
    if (versions.length < words.size) throw new ConfigError('only TLSv1.2 and TLSv1.3 are supported');
    return versions;
  },
  format: (versions) => versions.join(' '),
};

const MAX_BIND_ADDRESSES = 16;
const HOST_NAME = /^(?=.*[a-z])[a-z\d][a-z\d_.-]{0,252}$/;

function machineHas(host: string): boolean {
  const own = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return own.some(({ address }) => (isWildcardHost(host) ? isIP(address) === isIP(host) : address === host));
}

export const bindAddresses: ValueType<string[]> = {
  allowed: `1 to ${MAX_BIND_ADDRESSES} addresses or host names, with spaces between`,
  manyWords: true,
  parse(value) {
    const hosts = new Set<string>();
    for (const word of splitWords(value.toLowerCase())) {
      const optional = word.startsWith('-');
      const name = optional ? word.slice(1) : word;
      const host = name === '*' ? '0.0.0.0' : name === '::*' ? '::' : name;
      if (!isIP(host) && !HOST_NAME.test(host)) throw new ConfigError('argument must be IP addresses or host names');
      if (!optional || !isIP(host) || machineHas(host)) hosts.add(host);
    }
    if (hosts.size === 0) throw new ConfigError('argument names no address that this machine has');
    if (hosts.size > MAX_BIND_ADDRESSES) throw new ConfigError('Too many bind addresses specified.');
    return [...hosts];
  },
  format: (hosts) => hosts.join(' '),
};

export const slotRanges: ValueType<SlotRange[]> = {
  allowed: `slots from 0 to ${SLOT_COUNT - 1} as in 0:5460 or 0:99,200,300:399, or empty`,
  manyWords: true,
  parse(value) {
    if (value.trim() === '') return [];
    const ranges = value.split(',').map((part) => {
      const match = /^(\d+)(?:[:-](\d+))?$/.exec(part.trim());
      if (!match) throw new ConfigError('argument must be a list of slots and ranges');
      const start = within(Number(match[1]), 0, SLOT_COUNT - 1);
      const end = within(Number(match[2] ?? start), 0, SLOT_COUNT - 1);
      if (end < start) throw new ConfigError('a range must not end before it starts');
      return { start, end };
    });
    return joinRanges(ranges);
  },
  format: (ranges) => ranges.map(({ start, end }) => (start === end ? `${start}` : `${start}:${end}`)).join(','),
};

/** 0 turns a limit off. */
export interface OutputBufferLimit {
  readonly hardBytes: number;
  readonly softBytes: number;
  readonly softSeconds: number;
}

const CLIENT_CLASSES = ['normal', 'replica', 'pubsub'] as const;
type OutputBufferLimits = Readonly<Record<(typeof CLIENT_CLASSES)[number], OutputBufferLimit>>;

const NO_LIMIT: OutputBufferLimit = { hardBytes: 0, softBytes: 0, softSeconds: 0 };

export const outputBufferLimits: ValueType<OutputBufferLimits> = {
  allowed: 'for normal, replica or pubsub: the class, a hard size, a soft size and seconds',
  manyWords: true,
  parse(value, previous) {
    const words = splitWords(value.toLowerCase());
    if (words.length === 0 || words.length % 4 !== 0) {
      throw new ConfigError('Wrong number of arguments in buffer limit configuration.');
    }
    const limits = { normal: NO_LIMIT, replica: NO_LIMIT, pubsub: NO_LIMIT, ...previous };
    for (let i = 0; i < words.length; i += 4) {
      const clientClass = CLIENT_CLASSES.find((name) => name === (words[i] === 'slave' ? 'replica' : words[i]));
      if (!clientClass) throw new ConfigError('Invalid client class specified in buffer limit configuration.');
      const limit = {
        hardBytes: parseBytes(words[i + 1]!) ?? Number.NaN,
        softBytes: parseBytes(words[i + 2]!) ?? Number.NaN,
        softSeconds: /^\d+$/.test(words[i + 3]!) ? Number(words[i + 3]) : Number.NaN,
      };
      if (!Object.values(limit).every(Number.isSafeInteger)) {
        throw new ConfigError('Error in hard, soft or soft_seconds setting in buffer limit configuration.');
      }
      limits[clientClass] = limit;
    }
    return limits;
  },
  format: (limits) =>
    CLIENT_CLASSES.map((name) => {
      const { hardBytes, softBytes, softSeconds } = limits[name];
      // Redis 7 reports the replica class under its old name, and tools parse that.
      return `${name === 'replica' ? 'slave' : name} ${hardBytes} ${softBytes} ${softSeconds}`;
    }).join(' '),
};
