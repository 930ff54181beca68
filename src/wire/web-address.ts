import { isIP } from '@chainsafe/is-ip'
import { multiaddr } from '@multiformats/multiaddr'
import { base64url } from 'multiformats/bases/base64'
import { concat, invalid, unlessThrown } from '../base/index.ts'
import { familyOf, hostFromBytes, hostToBytes } from './address.ts'
import { toNodeId, toPeerId } from './id.ts'
import { HOST_PROTOCOLS, asMultiaddr } from './multiaddr.ts'
import type { NamedAddress } from './multiaddr.ts'
import type { Multiaddr } from '@multiformats/multiaddr'

/**
 * - `wss`, `ws`: a WebSocket, with TLS and without
 * - `webrtc`, `webrtc-tcp`: a data channel, over UDP and over ICE-TCP
 */
export type WebScheme = 'wss' | 'ws' | 'webrtc' | 'webrtc-tcp'

/**
 * One way into a node's web port
 */
export interface WebAddress extends NamedAddress {
  readonly scheme: WebScheme

  /**
   * The SHA-256 of a self-made certificate. WebRTC always has one.
   */
  readonly certHash?: Uint8Array

  /**
   * Of a WebSocket's URL, with its leading slash, where a reverse proxy needs one
   */
  readonly path?: string
}

/**
 * The largest packet that a web connection carries: a base-size one, inside a channel to or from a proxy
 */
export const MAX_WEB_PACKET = 1280

const SHA256_MULTIHASH = Uint8Array.of(0x12, 32)
const PROTOCOLS: Record<WebScheme, string> = { wss: 'tcp/tls/ws', ws: 'tcp/ws', webrtc: 'udp/webrtc-direct', 'webrtc-tcp': 'tcp/webrtc-direct' }
const TRAILERS = ['http-path', 'certhash', 'p2p']
const SCHEMES = new Map<string, WebScheme>([...Object.entries(PROTOCOLS).map(([scheme, protocols]) => [protocols, scheme as WebScheme] as const), ['tcp/wss', 'wss']])

function schemeOf (address?: Multiaddr): WebScheme | undefined {
  const [host, ...rest] = address?.getComponents().map(({ name }) => name) ?? []

  return HOST_PROTOCOLS.has(host) ? SCHEMES.get(rest.filter(name => !TRAILERS.includes(name)).join('/')) : undefined
}

/**
 * Whether a value has the form of a web address, though its parts may be wrong
 */
export function isWebAddress (value: unknown): boolean {
  return schemeOf(asMultiaddr(value)) != null
}

function parseCertHash (text: string, name: string): Uint8Array {
  const bytes = unlessThrown(() => base64url.decode(text))

  if (bytes?.length !== 34 || bytes[0] !== SHA256_MULTIHASH[0] || bytes[1] !== SHA256_MULTIHASH[1]) {
    throw invalid(`the certhash in ${name}`, 'a whole SHA-256 multihash, as the node\'s ready line gives it', text)
  }

  return bytes.subarray(SHA256_MULTIHASH.length)
}

export function parseWebAddress (value: unknown, name = 'address'): WebAddress {
  const address = asMultiaddr(value)
  const scheme = schemeOf(address)
  const [host, port, ...rest] = address?.getComponents() ?? []
  const [path, certHash, peer] = TRAILERS.map(wanted => rest.find(({ name }) => name === wanted)?.value)

  if (scheme == null || host.value == null || (certHash == null && scheme.startsWith('webrtc'))) {
    throw invalid(name, 'an address from the list "web" in a node\'s ready line, such as /dns4/HOST/tcp/443/tls/ws', address?.toString() ?? value)
  }

  return {
    scheme,
    host: isIP(host.value) ? hostFromBytes(hostToBytes(host.value)) : host.value,
    port: Number(port.value),
    family: HOST_PROTOCOLS.get(host.name),
    path: path?.replace(/^\/?/, '/'),
    certHash: certHash == null ? undefined : parseCertHash(certHash, name),
    id: peer == null ? undefined : toNodeId(peer, `the peer ID in ${name}`)
  }
}

export function toWebMultiaddr ({ scheme, host, port, family, path, certHash, id }: WebAddress): Multiaddr {
  const [transport, ...above] = PROTOCOLS[scheme].split('/')

  return multiaddr([
    isIP(host) ? `/ip${familyOf(host)}/${host}` : `/dns${family ?? ''}/${host}`,
    `/${transport}/${port}/${above.join('/')}`,
    path == null ? '' : `/http-path/${encodeURIComponent(path.slice(1))}`,
    certHash == null ? '' : `/certhash/${base64url.encode(concat([SHA256_MULTIHASH, certHash]))}`,
    id == null ? '' : `/p2p/${toPeerId(id).toString()}`
  ].join(''))
}

/**
 * For messages: without the hash and the ID
 */
export function formatWebAddress (address: WebAddress): string {
  return toWebMultiaddr({ ...address, certHash: undefined, id: undefined }).toString()
}
