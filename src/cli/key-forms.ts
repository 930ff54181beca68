import { unicodeEscape } from './text.ts'

/**
 * To follow a message that nothing was found. Keys are bytes, and text that looks the same may be other bytes.
 */
export function otherFormOf (key: string): string {
  const others = ['NFC', 'NFD'].filter(form => key.normalize(form) !== key).map(form => `${form} (${spelledOut(key.normalize(form))})`)

  return others.length === 0 ? '' : `; keys are bytes, and this one is ${spelledOut(key)}, while the same text in Unicode's form ${others.join(' or ')} is another key`
}

function spelledOut (text: string): string {
  return JSON.stringify(text).replace(/[^ -~]/g, unicodeEscape)
}
