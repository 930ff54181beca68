import { escapeText } from '../text.ts'
import type { Duplex } from 'node:stream'

/**
 * Room for the largest key and value
 */
export const MAX_LINE_LENGTH = 128 * 1024

const NEWLINE = 0x0a

/**
 * Any web page can make a browser post commands to a local port, but not without these lines first
 */
const HTTP = /^(?:[A-Z-]+ \S+ HTTP\/\d|host:)/i

/**
 * Closing with input unread would reset the connection, and could take our last line with it
 */
const LINGER = 1_000

/**
 * Yields `undefined` for a line over the limit, without waiting for its end
 */
async function * lines (chunks: AsyncIterable<Buffer>): AsyncGenerator<string | undefined> {
  let start: Buffer = Buffer.alloc(0)

  for await (let chunk of chunks) {
    for (let end = chunk.indexOf(NEWLINE); end !== -1; end = chunk.indexOf(NEWLINE)) {
      yield start.length + end > MAX_LINE_LENGTH ? undefined : Buffer.concat([start, chunk.subarray(0, end)]).toString()
      start = Buffer.alloc(0)
      chunk = chunk.subarray(end + 1)
    }

    start = Buffer.concat([start, chunk])

    if (start.length > MAX_LINE_LENGTH) {
      yield undefined
      return
    }
  }

  if (start.length > 0) {
    yield start.toString()
  }
}

/**
 * Answers one client, a line at a time. Nothing more is read until a reply has
 * left, so a client that does not read holds one chunk and one reply here.
 */
export async function converse (socket: Duplex, answer: (line: string) => Promise<string>): Promise<void> {
  // every reply passes here, so nothing from the network can end a line early
  const say = async (line: string): Promise<void> => new Promise((resolve, reject) => {
    socket.write(`${escapeText(line)}\n`, error => { error == null ? resolve() : reject(error) })
  })

  await say('tesserasd ready')

  for await (const text of lines(socket.iterator({ destroyOnReturn: false }))) {
    const line = text?.trim()

    if (line == null || line === 'quit') {
      await say(line == null ? `401,a line may have at most ${MAX_LINE_LENGTH} bytes` : 'goodbye')
      break
    }

    if (HTTP.test(line)) {
      socket.destroy()
      return
    }

    await say(await answer(line))
  }

  socket.end().resume()
  setTimeout(() => socket.destroy(), LINGER).unref()
}
