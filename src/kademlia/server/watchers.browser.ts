import type { WatchLoad } from './watchers.ts'

/**
 * A page holds no records for others, so nobody asks it for a lease
 */
export function serveWatchers (): WatchLoad {
  return () => ({ watchers: 0, watchLeases: 0 })
}
