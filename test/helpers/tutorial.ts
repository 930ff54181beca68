import { readFileSync } from 'node:fs'

export interface Step {
  /**
   * As the block's first line says: `at home`
   */
  where: string
  script: string
}

/**
 * The shell blocks of docs/tutorial.md, by the title of their section
 */
export function tutorial (): Record<string, Step[]> {
  const sections = readFileSync(new URL('../../docs/tutorial.md', import.meta.url), 'utf8').split(/^## /m)

  return Object.fromEntries(sections.map(section => [
    section.split('\n')[0],
    [...section.matchAll(/^```sh\n(?:# )?(.*)\n([^]*?)\n?```/gm)].map(([, where, script]) => ({ where, script }))
  ]).filter(([, steps]) => steps.length > 0))
}
