import { randomBytes } from 'node:crypto'
import { link, open, readFile, rename, rm } from 'node:fs/promises'

export function codeOf (error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code
}

export async function readIfPresent (path: string): Promise<string | undefined> {
  try {
    return await readFile(path, 'utf8')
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

  return readFile(path, 'utf8')
}
