import { randomBytes } from 'node:crypto'
import { dirname } from 'node:path'
import { KEY_LENGTH } from '../crypto/backend.ts'
import { makeFolder, readIfPresent, readOrCreate } from '../platform/files.ts'
import { DataDirError } from './errors.ts'
import { keyFromSeed } from './keys.ts'
import type { PrivateKey } from '@libp2p/interface'

function unusable (path: string, cause: Error): never {
  throw new DataDirError(`cannot use the key file ${path}: ${cause.message}`, { cause })
}

function parseKeyFile (path: string, content: string): PrivateKey {
  const text = content.trim()

  if (!/^[0-9a-f]{64}$/i.test(text)) {
    throw new DataDirError(`the key file ${path} is damaged: it must hold 64 hex digits; restore it, or delete it to get a new key`)
  }

  return keyFromSeed(Buffer.from(text, 'hex'))
}

/**
 * The Ed25519 key whose seed is in this file, as 64 hex digits. A missing file is made; a damaged one is never replaced.
 */
export async function loadKeyFile (path: string): Promise<PrivateKey> {
  const content = await makeFolder(dirname(path))
    .then(async () => readOrCreate(path, `${randomBytes(KEY_LENGTH).toString('hex')}\n`))
    .catch((cause: Error) => unusable(path, cause))

  return parseKeyFile(path, content)
}

/**
 * As `loadKeyFile`, but a missing file stays missing
 */
export async function readKeyFile (path: string): Promise<PrivateKey | undefined> {
  const content = await readIfPresent(path).catch((cause: Error) => unusable(path, cause))

  return content == null ? undefined : parseKeyFile(path, content)
}
