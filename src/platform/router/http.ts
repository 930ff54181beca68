import { request as startRequest } from 'node:http'
import type { HttpRequest, HttpResponse } from '../interface.ts'

const MAX_HEADER_LENGTH = 8 * 1024

function badMessage (message: string): Error {
  return Object.assign(new Error(message), { code: 'EBADMSG' })
}

/**
 * It has an agent of its own, so it goes through no proxy and leaves no connection open
 */
export async function request ({ to, from, path, headers, body, maxLength }: HttpRequest, signal: AbortSignal): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    const fail = (error: NodeJS.ErrnoException): void => {
      reject(error.code?.startsWith('HPE_') === true ? badMessage(`a malformed HTTP answer (${error.code})`) : error)
      outgoing.destroy()
    }

    const outgoing = startRequest({
      ...to,
      localAddress: from,
      path,
      method: body == null ? 'GET' : 'POST',

      // routers do not take a body in chunks
      headers: body == null ? headers : { ...headers, 'Content-Length': Buffer.byteLength(body) },
      agent: false,
      maxHeaderSize: MAX_HEADER_LENGTH,
      signal
    }, response => {
      const chunks: Buffer[] = []
      let length = 0

      response.on('error', fail)
      response.on('end', () => { resolve({ status: response.statusCode ?? 0, body: Buffer.concat(chunks).toString() }) })
      response.on('data', (chunk: Buffer) => {
        length += chunk.length

        if (length > maxLength) {
          fail(badMessage(`an HTTP answer of over ${maxLength} bytes`))
        } else {
          chunks.push(chunk)
        }
      })
    })

    outgoing.on('error', fail)
    outgoing.end(body)
  })
}
