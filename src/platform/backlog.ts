const MAX_BYTES = 2 ** 20
const MAX_SENDS = 1024

/**
 * Whether this much may wait while the kernel's send buffer is full. A send that would make it more fails with `ENOBUFS`.
 */
export function fitsBacklog (sends: number, bytes: number): boolean {
  return sends <= MAX_SENDS && bytes <= MAX_BYTES
}
