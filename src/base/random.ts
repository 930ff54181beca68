/**
 * The only source of chance, so that the simulator can seed it
 */
export interface Random {
  bytes(length: number): Uint8Array
  uint32(): number
}

/**
 * A whole number from 0 up to, but not including, `bound`
 */
export function below (random: Random, bound: number): number {
  return Math.floor(random.uint32() / 2 ** 32 * bound)
}

/**
 * `delay`, moved by up to `spread` of itself either way, so that nodes started
 * together drift apart
 */
export function jitter (random: Random, delay: number, spread = 0.25): number {
  return delay * (1 + spread * (random.uint32() / 2 ** 31 - 1))
}

export function shuffled<T> (random: Random, items: Iterable<T>): T[] {
  const result = [...items]

  for (let i = result.length - 1; i > 0; i--) {
    const j = below(random, i + 1)
    ;[result[i], result[j]] = [result[j], result[i]]
  }

  return result
}
