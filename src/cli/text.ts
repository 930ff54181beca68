import { isUtf8 } from 'node:buffer'

export const WIDTH = 80

// what can move a terminal's cursor, end a line, or reorder the text around it
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu
const SHORT_ESCAPES: Record<string, string | undefined> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }

function hex (code: number, digits: number): string {
  return code.toString(16).padStart(digits, '0')
}

export function unicodeEscape (character: string): string {
  return `\\u${hex(character.charCodeAt(0), 4)}`
}

/**
 * Makes text safe to show as one line
 */
export function escapeText (text: string): string {
  return text.replace(UNSAFE, character => SHORT_ESCAPES[character] ?? (character < '\x80' ? `\\x${hex(character.charCodeAt(0), 2)}` : unicodeEscape(character)))
}

/**
 * Makes text safe for a terminal, and keeps its lines and tabs
 */
export function escapeLines (text: string): string {
  return text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, escapeText)
}

/**
 * Any bytes as one safe line, from which they can be recovered exactly
 */
export function escapeBytes (bytes: Uint8Array): string {
  const text = Buffer.from(bytes).toString(isUtf8(bytes) ? 'utf8' : 'latin1').replaceAll('\\', '\\\\')

  return escapeText(isUtf8(bytes) ? text : text.replace(/[\x80-\xff]/g, byte => `\\x${hex(byte.charCodeAt(0), 2)}`))
}

/**
 * `JSON.stringify` leaves some control characters as they are
 */
export function toJsonLine (value: object): string {
  return JSON.stringify(value).replace(UNSAFE, unicodeEscape)
}

export function plural (count: number, noun: string, nouns = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : nouns}`
}

export function formatBytes (bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB']
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1)

  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`
}

export const TIME_UNITS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1_000, ms: 1 }

/**
 * As a flag would take it: `1h30m`
 */
export function formatDuration (duration: number): string {
  let rest = duration

  return Object.entries(TIME_UNITS).map(([unit, size]) => {
    const count = Math.floor(rest / size)
    rest %= size

    return count === 0 ? '' : `${count}${unit}`
  }).join('')
}

/**
 * Lines up cells in columns
 */
export function table (rows: string[][], indent = ''): string[] {
  const width = (column: number): number => Math.max(...rows.map(row => row[column]?.length ?? 0))

  return rows.map(row => (indent + row.map((cell, column) => cell.padEnd(width(column))).join('  ')).trimEnd())
}

export function wrap (text: string, width = WIDTH): string[] {
  return text.match(new RegExp(`\\S(?:.{0,${width - 2}}\\S)?(?=\\s|$)|\\S+`, 'g')) ?? []
}

/**
 * Breaks a list that is too long for a line after its commas, and indents what follows the first line
 */
export function foldList (list: string, width = WIDTH): string[] {
  const lines: string[] = []

  // a terminal that has no size says 0
  const room = width > 0 ? width : WIDTH

  for (const item of list.split(/(?<=,) /).flatMap(item => wrap(item, Math.max(room - 2, 2)))) {
    const last = lines.pop()

    if (last == null) {
      lines.push(item)
    } else {
      lines.push(...last.length + 1 + item.length <= room ? [`${last} ${item}`] : [last, `  ${item}`])
    }
  }

  return lines
}

function editDistance (a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, index) => index)

  for (let i = 0; i < a.length; i++) {
    const row = [i + 1]

    for (let j = 0; j < b.length; j++) {
      row.push(Math.min(row[j] + 1, above[j + 1] + 1, above[j] + (a[i] === b[j] ? 0 : 1)))
    }

    above = row
  }

  return above[b.length]
}

/**
 * Offers the choice that `word` is a likely typo of, if there is one
 */
export function didYouMean (word: string, choices: string[]): string | undefined {
  const distance = (choice: string): number => editDistance(word.toLowerCase(), choice.toLowerCase())
  const [best] = choices.filter(choice => distance(choice) <= 2).sort((a, b) => distance(a) - distance(b))

  return best == null ? undefined : `did you mean ${best}?`
}
