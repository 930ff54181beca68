import { randomBytes } from 'node:crypto'
import { link, mkdir, open, readFile, rename, rm, stat } from 'node:fs/promises'
import { dirname } from 'node:path'

export function codeOf (error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code
}

/**
 * The text of a file that starts with an ASCII character, as an editor or a shell of any system may have saved it.
 * Even without a byte-order mark, a zero byte gives UTF-16 away. With `fatal` it throws if the bytes are no text.
 */
export function decodeText (bytes: Buffer, { fatal = false } = {}): string {
  const [first, second] = bytes

  if (first === 0xfe || first === 0) {
    return new TextDecoder('utf-16le', { fatal }).decode(bytes.length % 2 === 0 ? Buffer.from(bytes).swap16() : bytes)
  }

  return new TextDecoder(first === 0xff || second === 0 ? 'utf-16le' : 'utf-8', { fatal }).decode(bytes)
}

/**
 * Makes a folder that only the owner can open, and those above it. Node's own `recursive` reports a read-only disk as ENOENT.
 */
export async function makeFolder (path: string): Promise<void> {
  const make = async (): Promise<void> => mkdir(path, { mode: 0o700 }).catch(async (error: unknown) => {
    if (!await stat(path).then(found => found.isDirectory(), () => false)) {
      throw error
    }
  })

  await make().catch(async (error: unknown) => {
    if (codeOf(error) !== 'ENOENT' || dirname(path) === path) {
      throw error
    }

    await makeFolder(dirname(path))
    await make()
  })
}

export async function readIfPresent (path: string): Promise<string | undefined> {
  try {
    return decodeText(await readFile(path))
  } catch (error) {
    if (codeOf(error) === 'ENOENT') {
      return undefined
    }

    throw error
  }
}

/**
 * Reads a file, after making it with `content` if it is missing. Only the owner
 * can read it, a crash never leaves half of it, and of two racing writers one wins.
 */
export async function readOrCreate (path: string, content: string): Promise<string> {
  const existing = await readIfPresent(path)

  if (existing != null) {
    return existing
  }

  const draft = `${path}.${randomBytes(6).toString('hex')}.tmp`

  try {
    const file = await open(draft, 'wx', 0o600)
    await file.writeFile(content).then(async () => file.sync()).finally(async () => file.close())

    // unlike a rename, a link never replaces a file; but not every file system has links
    await link(draft, path).catch(async (error: unknown) => codeOf(error) === 'EEXIST' || rename(draft, path))
  } finally {
    await rm(draft, { force: true })
  }

  return decodeText(await readFile(path))
}
