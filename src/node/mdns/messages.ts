/**
 * libp2p's use of multicast DNS: a PTR query for one service, answered with a TXT record for each address
 */

import { peerIdFromString } from '@libp2p/peer-id'
import { CODE_P2P, multiaddr } from '@multiformats/multiaddr'
import { AUTHORITATIVE_ANSWER, decode, encode } from 'dns-packet'
import { unlessThrown } from '../../base/index.ts'
import { BASE_PACKET_SIZE } from '../../wire/index.ts'
import type { PeerInfo } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Answer } from 'dns-packet'

const SERVICE = '_p2p._udp.local'
const ADDRESS_KEY = 'dnsaddr='
const TTL_SECONDS = 120
const MAX_ADDRESSES_READ = 32

export type MdnsMessage = { type: 'query' } | { type: 'response', peer: PeerInfo }

export function encodeQuery (): Uint8Array {
  return encode({ type: 'query', questions: [{ name: SERVICE, type: 'PTR' }] })
}

/**
 * Names as many of `addresses`, from the first, as fit a packet that is never fragmented
 */
export function encodeResponse (instance: string, addresses: Multiaddr[]): Uint8Array {
  const name = `${instance}.${SERVICE}`
  const answers: Answer[] = [
    { name: SERVICE, type: 'PTR', ttl: TTL_SECONDS, data: name },
    ...addresses.map<Answer>(address => ({ name, type: 'TXT', ttl: TTL_SECONDS, data: ADDRESS_KEY + address.toString() }))
  ]
  const packet = encode({ type: 'response', flags: AUTHORITATIVE_ANSWER, answers })

  return packet.length <= BASE_PACKET_SIZE ? packet : encodeResponse(instance, addresses.slice(0, -1))
}

function readPeer (records: Answer[]): PeerInfo | undefined {
  const addresses = records
    .flatMap(record => record.type === 'TXT' ? [record.data].flat().map(String) : [])
    .filter(text => text.startsWith(ADDRESS_KEY))
    .slice(0, MAX_ADDRESSES_READ)
    .flatMap(text => unlessThrown(() => multiaddr(text.slice(ADDRESS_KEY.length))) ?? [])
  const id = addresses.at(0)?.getComponents().findLast(({ code }) => code === CODE_P2P)?.value

  return id == null ? undefined : { id: peerIdFromString(id), multiaddrs: addresses.map(address => address.decapsulateCode(CODE_P2P)) }
}

/**
 * Gives `undefined` for a malformed packet, and for one about another service
 */
export function decodeMessage (packet: Buffer): MdnsMessage | undefined {
  return unlessThrown(() => {
    const { type, questions = [], answers = [], additionals = [] } = decode(packet)

    if (type === 'query') {
      return questions.some(({ name }) => name === SERVICE) ? { type } : undefined
    }

    const peer = answers.some(({ type, name }) => type === 'PTR' && name === SERVICE) ? readPeer([...answers, ...additionals]) : undefined

    return peer == null ? undefined : { type: 'response', peer }
  })
}
