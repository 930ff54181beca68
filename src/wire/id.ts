import { publicKeyFromRaw } from '@libp2p/crypto/keys'
import { isPeerId } from '@libp2p/interface'
import { peerIdFromPublicKey, peerIdFromString } from '@libp2p/peer-id'
import { fromHex, invalid, toHex, unlessThrown } from '../base/index.ts'
import type { PeerId } from '@libp2p/interface'

/**
 * A point in the key space, as 64 lower-case hex digits. A node's ID is its
 * Ed25519 public key. Strings, unlike bytes, can key a `Map` and be compared with `===`.
 */
export type NodeId = string

/**
 * A `PeerId`, its string, or the 64 hex digits of its Ed25519 key
 */
export type PeerLike = PeerId | string

export const ID_LENGTH = 32
export const ZERO_ID: NodeId = '0'.repeat(ID_LENGTH * 2)

export const idFromBytes: (bytes: Uint8Array) => NodeId = bytes => toHex(bytes)
export const idToBytes: (id: NodeId) => Uint8Array = fromHex

/**
 * libp2p encodes a key into Node's buffer pool, so a `PeerId` that is kept would pin a whole slab of 64 KB
 */
export function unpool (peerId: PeerId): PeerId {
  const multihash = peerId.toMultihash()
  Object.assign(multihash, { digest: new Uint8Array(multihash.digest) })

  return peerId
}

export function toPeerId (id: NodeId): PeerId {
  return unpool(peerIdFromPublicKey(publicKeyFromRaw(new Uint8Array(idToBytes(id)))))
}

/**
 * Reads a peer as the user gave it; `name` is what an error calls it
 */
export function toNodeId (peer: unknown, name = 'peer'): NodeId {
  const text = typeof peer === 'string' ? peer.trim() : undefined

  if (text != null && /^[0-9a-f]{64}$/i.test(text)) {
    return text.toLowerCase()
  }

  const peerId = text == null ? peer : unlessThrown(() => peerIdFromString(text))

  if (!isPeerId(peerId)) {
    throw invalid(name, 'a PeerId, its string, or the 64 hex digits of its key', peer)
  }

  if (peerId.type !== 'Ed25519') {
    throw invalid(name, `an Ed25519 peer ID, not ${peerId.type}`, peerId.toString())
  }

  return idFromBytes(peerId.publicKey.raw)
}

function digit (id: NodeId, index: number): number {
  const code = id.charCodeAt(index)

  return code < 0x61 ? code - 0x30 : code - 0x57
}

function firstDifference (a: NodeId, b: NodeId): number {
  let index = 0

  while (index < a.length && a.charCodeAt(index) === b.charCodeAt(index)) {
    index++
  }

  return index
}

/**
 * Negative if `a` is closer to `target` by XOR than `b` is, and 0 only if they are equal
 */
export function compareDistance (target: NodeId, a: NodeId, b: NodeId): number {
  const index = firstDifference(a, b)

  if (index === a.length) {
    return 0
  }

  const wanted = digit(target, index)

  return (digit(a, index) ^ wanted) - (digit(b, index) ^ wanted)
}

/**
 * How many leading bits two IDs share, from 0 to 256
 */
export function sharedBits (a: NodeId, b: NodeId): number {
  const index = firstDifference(a, b)

  return index * 4 + (index === a.length ? 0 : Math.clz32(digit(a, index) ^ digit(b, index)) - 28)
}
