/** The four digits, with leading zeros, of each number below 10,000. */
const DIGITS = memory.data(4 * 10_000, 4);
const FOUR_ZEROS: u32 = 0x30303030;

for (let value: u32 = 0; value < 10_000; value++) {
  const digits = (value / 1000) | (((value / 100) % 10) << 8) | (((value / 10) % 10) << 16) | ((value % 10) << 24);
  store<u32>(value << 2, FOUR_ZEROS | digits, DIGITS);
}

/** Returns where the digits end. May write up to 3 bytes beyond. */
export function printNumber(output: usize, value: u32): usize {
  if (value >= 10_000) return printLongNumber(output, value);
  const digits = load<u32>(value << 2, DIGITS);
  const leadingZeros = ctz((digits ^ FOUR_ZEROS) | (1 << 24)) >> 3;
  store<u32>(output, digits >> (leadingZeros << 3));
  return output + 4 - leadingZeros;
}

function printLongNumber(output: usize, value: u32): usize {
  const lastFour = printNumber(output, value / 10_000);
  store<u32>(lastFour, load<u32>((value % 10_000) << 2, DIGITS));
  return lastFour + 4;
}
