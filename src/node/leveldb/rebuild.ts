import { open, rename, rm, rmdir } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf } from '../../platform/files.ts'
import { namesIn } from './inspect.ts'
import { inUse, isLocked, openLevel } from './level.ts'
import type { LevelOperation } from './level.ts'

const BATCH_BYTES = 2 ** 20

const draftOf = (path: string): string => `${path}.new`

async function writeDraft (draft: string, values: Map<string, Uint8Array>): Promise<void> {
  const db = await openLevel(draft)
  const batch: LevelOperation[] = []
  let bytes = 0

  try {
    for (const [key, value] of values) {
      batch.push({ type: 'put', key, value })
      bytes += key.length + value.length

      if (bytes >= BATCH_BYTES) {
        await db.batch(batch.splice(0), { sync: true })
        bytes = 0
      }
    }

    await db.batch(batch, { sync: true })
  } finally {
    await db.close()
  }
}

/**
 * Not every system can sync a folder
 */
async function syncFolder (folder: string): Promise<void> {
  await open(folder, 'r').then(async handle => handle.sync().finally(async () => handle.close())).catch(() => {})
}

/**
 * Completes a rebuild that a crash cut short between its two renames
 */
export async function finishRebuild (path: string): Promise<void> {
  if ((await namesIn(path)).length === 0 && (await namesIn(draftOf(path))).length > 0) {
    await rename(draftOf(path), path)
  }
}

/**
 * Replaces the database at `path` with a new one that holds `values`. The old one is left alone until that is whole on disk.
 * Of its files, the `damaged` ones end up in the folder `aside`.
 */
export async function rebuild (path: string, values: Map<string, Uint8Array>, damaged: string[], aside: string): Promise<void> {
  const draft = draftOf(path)

  if (await isLocked(draft)) {
    throw inUse(dirname(path))
  }

  try {
    await rm(draft, { recursive: true, force: true })
    await writeDraft(draft, values)

    if (await isLocked(path)) {
      throw inUse(dirname(path))
    }

    await rename(path, aside).catch((error: unknown) => codeOf(error) === 'ENOENT' || Promise.reject(error))
  } catch (error) {
    await rm(draft, { recursive: true, force: true })
    throw error
  }

  await rename(draft, path)
  await syncFolder(dirname(path))

  for (const name of await namesIn(aside)) {
    if (!damaged.includes(name)) {
      await rm(join(aside, name), { recursive: true })
    }
  }

  // it goes only if it is empty
  await rmdir(aside).catch(() => {})
}
