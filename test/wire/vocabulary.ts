import { readdirSync } from 'node:fs'

const FOLDER = new URL('../../src/wire/messages/', import.meta.url)
const modules = await Promise.all(['../channel.ts', ...readdirSync(FOLDER)].map(async name => import(new URL(name, FOLDER).href)))

/**
 * Every message that the source declares
 */
export const MESSAGES = modules.flatMap(Object.values).flatMap(value => value?.request == null ? [value] : [value.request, value.reply]).filter(value => value?.body?.read != null)

/**
 * Decoded fields as the vectors write them: bytes in hex, what is absent left out, and `keyId` under its published name
 */
export function toJson (fields): unknown {
  return JSON.parse(JSON.stringify(fields, function (key, value) {
    return this[key] instanceof Uint8Array ? Buffer.from(this[key]).toString('hex') : value
  }).replaceAll('"keyId":', '"place":'))
}
