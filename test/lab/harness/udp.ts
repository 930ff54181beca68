import { fileURLToPath } from 'node:url'
import type { Host } from './index.ts'
import type { Address } from '../../../src/wire/address.ts'

const AGENT = fileURLToPath(new URL('udp-agent.js', import.meta.url))

export interface PlainSocket {
  /**
   * Where it is if no NAT changes the port
   */
  readonly address: Address

  /**
   * Resolves once the kernel has the packets
   */
  send(text: string, to: Address, options?: { ttl?: number, count?: number }): Promise<void>

  /**
   * The next packet, or the next with this text
   */
  next(text?: string): Promise<Address & { text: string }>
}

/**
 * A node:dgram socket in a lab host, with none of this package's code in it
 */
export async function openSocket (host: Host, port: number, { family = 4, group }: { family?: 4 | 6, group?: string } = {}): Promise<PlainSocket> {
  const agent = host.spawn([process.execPath, AGENT, `udp${family}`, String(port), ...group === undefined ? [] : [group]])

  await agent.stdout.line(/ready/)

  return {
    address: { host: family === 6 ? host.ipv6 ?? '::1' : host.outsideIp, port },
    async send (text, to, options) {
      agent.stdin.write(`${JSON.stringify({ text, to, ...options })}\n`)
      await agent.stderr.line(/^sent$/)
    },
    async next (text) {
      return JSON.parse(await agent.stdout.line(text === undefined ? undefined : new RegExp(`"text":"${text}"`), 5000))
    }
  }
}
