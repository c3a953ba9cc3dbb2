const MAX_PLAIN_INTEGER = 2 ** 62;

/** The fewest digits that read back as the same number, with an exponent where Redis 7.2 would write one. */
export function formatDouble(value: number): string {
  if (Number.isSafeInteger(value)) return Object.is(value, -0) ? '-0' : String(value);
  if (Number.isNaN(value)) return 'nan';
  if (!Number.isFinite(value)) return value > 0 ? 'inf' : '-inf';
  const magnitude = Math.abs(value);
  if (magnitude >= 0.001 && magnitude < 10_000) return String(value);
  if (Number.isInteger(value) && magnitude <= MAX_PLAIN_INTEGER) return String(BigInt(value));
  const scientific = value.toExponential();
  const [significand = '', exponent] = scientific.split('e');
  const digits = significand.replace('.', '');
  // Negative for a fraction: then it counts the decimals.
  const zeros = Number(exponent) + 1 - digits.length + (value < 0 ? 1 : 0);
  if (zeros >= 0) return zeros <= 7 ? digits + '0'.repeat(zeros) : scientific;
  return zeros > -7 ? String(value) : scientific;
}
