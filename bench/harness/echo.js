/**
 * The ms from a dial until one byte has come back
 *
 * @param {(byte: Uint8Array) => Promise<Uint8Array | number[]>} exchange - dials, sends the byte, and gives what came back
 */
export async function timeEcho (exchange) {
  const start = performance.now()
  const echoed = await exchange(Uint8Array.of(42))
  const time = performance.now() - start

  if (echoed.join() !== '42') {
    throw new Error('the echo differs')
  }

  return time
}
