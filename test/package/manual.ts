import { readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from './tarball.ts'

export const PAGES = ['README.md', ...readdirSync(join(ROOT, 'docs')).filter(name => name.endsWith('.md')).map(name => `docs/${name}`)]

export function read (page): string {
  return readFileSync(join(ROOT, page), 'utf8')
}

export function programsIn (page): string[] {
  return [...read(page).matchAll(/^```(?:js|ts)\n([^]*?)^```/gm)].map(([, program]) => program)
}
