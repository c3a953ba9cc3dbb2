/** By precision, which is 17 at most. */
const POWERS_OF_TEN = Array.from({ length: 18 }, (_, exponent) => Number(`1e${exponent}`));

/** Whether the digits after the first `kept` are exactly one half, which C rounds to even and JavaScript upwards. */
function roundsDown(value: number, kept: number): boolean {
  const digits = Math.abs(value).toExponential(99).replace('.', '');
  return /^50*e/.test(digits.slice(kept)) && Number(digits[kept - 1]) % 2 === 0;
}

/** As C's `%.{precision}g`. */
export function formatGeneral(value: number, precision: number): string {
  if (Number.isSafeInteger(value) && Math.abs(value) < POWERS_OF_TEN[precision]!)
    return Object.is(value, -0) ? '-0' : String(value);
  if (!Number.isFinite(value)) return Number.isNaN(value) ? 'nan' : value > 0 ? 'inf' : '-inf';
  const text = Math.abs(value).toExponential(roundsDown(value, precision) ? precision : precision - 1);
  const [significand = '', exponentText] = text.split('e');
  const digits = significand.replace('.', '').slice(0, precision).replace(/0+$/, '');
  const exponent = Number(exponentText);
  const sign = value < 0 ? '-' : '';
  const withPoint = (whole: string, fraction: string): string => `${sign}${whole}${fraction && `.${fraction}`}`;
  if (exponent < -4 || exponent >= precision) {
    const suffix = `e${exponent < 0 ? '-' : '+'}${`${Math.abs(exponent)}`.padStart(2, '0')}`;
    return withPoint(digits[0]!, digits.slice(1)) + suffix;
  }
  if (exponent < 0) return withPoint('0', '0'.repeat(-exponent - 1) + digits);
  return withPoint(digits.slice(0, exponent + 1).padEnd(exponent + 1, '0'), digits.slice(exponent + 1));
}
