import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { join, resolve, sep } from 'node:path'
import type { Given } from './arguments.ts'

/**
 * The file or folder that the user means. No shell expands `~` in a config file, or after `--flag=`.
 */
export function locatePath ({ value, source, folder }: Given, warn: (warning: Error) => void): unknown {
  if (typeof value !== 'string' || value === '') {
    return value
  }

  if (value !== '~' && !value.startsWith('~/') && !value.startsWith(`~${sep}`)) {
    if (/^(~|\$\{?\w|%\w+%)/.test(value)) {
      warn(new Error(`${source} is taken as written, ${value}, since only ~/ is expanded; start it with ./ if that is what you mean`))
    }

    return folder == null ? value : resolve(folder, value)
  }

  const [meant, literal] = [join(homedir(), value.slice(1)), resolve(folder ?? '', value)]

  // version 0.1.0 kept keys and data in a folder named ~
  if (existsSync(literal)) {
    warn(new Error(`${source} means ${meant}, but ${literal} exists and is used; move it there to end this warning`))

    return literal
  }

  return meant
}
