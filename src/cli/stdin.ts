import { createReadStream, fstatSync } from 'node:fs'
import { UsageError } from './errors.ts'
import type { Readable } from 'node:stream'

/**
 * Node passes off a folder or a disk on stdin as empty input, and a command would then report success
 */
export function openStdin (): Readable {
  const stats = fstatSync(0)

  if (stats.isDirectory()) {
    throw new UsageError('stdin is a folder; pack it first, with tar say')
  }

  return stats.isBlockDevice() ? createReadStream('', { fd: 0, autoClose: false }) : process.stdin
}

/**
 * In bytes if stdin is a file, and otherwise 0
 */
export function sizeOfStdin (): number {
  const stats = fstatSync(0)

  // a greeting has six bytes for it
  return stats.isFile() && stats.size < 2 ** 48 ? stats.size : 0
}
