// The chat itself, which is the same in a page and in a terminal.
// Each member keeps its name under one key of the DHT, and a message goes to each on a libp2p stream.
const KEY = 'web-chat'
const PROTOCOL = '/web-chat/1.0.0'
const POLL_INTERVAL = 1_000
const TIMEOUT = 5_000
const MAX_MEMBERS = 64
const MAX_MESSAGE_BYTES = 8_192
const MAX_NAME = 24
const MAX_TEXT = 1_000

const encoder = new TextEncoder()
const decoder = new TextDecoder()

/**
 * One short line, with nothing that could steer a terminal or reverse the text around it
 *
 * @param text
 * @param max
 */
function plain (text, max) {
  return text.slice(0, max).replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, '\ufffd')
}

// anyone can take any name, but not another's ID
function label (name, peer) {
  return { name: plain(name, MAX_NAME), tag: peer.toString().slice(-6) }
}

async function readMessage (stream) {
  const bytes = new Uint8Array(MAX_MESSAGE_BYTES)
  let length = 0

  for await (const chunk of stream) {
    // this throws if the message is too long
    bytes.set(chunk.subarray(), length)
    length += chunk.byteLength
  }

  const { name, text } = JSON.parse(decoder.decode(bytes.subarray(0, length)))

  if (typeof name !== 'string' || typeof text !== 'string') {
    throw new TypeError('not a chat message')
  }

  return { name, text }
}

/**
 * `onMessage` gets `{ name, tag, text, own }`, and `onMembers` the list of the others as `{ name, tag, path, rtt }`.
 * `onProblem` gets a line of text.
 *
 * @param node
 * @param ownName
 * @param root0
 * @param root0.onMessage
 * @param root0.onMembers
 * @param root0.onProblem
 */
export async function enterRoom (node, ownName, { onMessage, onMembers, onProblem }) {
  const { kademlia, udpEndpoint } = node.services
  const self = label(ownName, node.peerId)
  const members = new Map()
  const pinging = new Set()

  // a record outlives a tab that has closed, so only those who answer count as present
  async function ping ({ peer, name }) {
    const id = peer.toString()

    if (peer.equals(node.peerId) || pinging.has(id) || (!members.has(id) && members.size + pinging.size >= MAX_MEMBERS)) {
      return
    }

    pinging.add(id)

    try {
      const { type, carrier, rtt } = await udpEndpoint.ping(peer, { signal: AbortSignal.timeout(TIMEOUT) })
      members.set(id, { peer, ...label(name, peer), path: `${type}, over ${carrier}`, rtt: Math.round(rtt) })
    } catch {
      members.delete(id)
    }

    pinging.delete(id)
    onMembers([...members.values()])
  }

  async function poll () {
    while (node.status === 'started') {
      // while we are offline the get fails, and so do the pings of those whom we knew
      const entries = await kademlia.get(KEY).catch(() => [])
      const listed = entries.map(({ publisher, value }) => ({ peer: publisher, name: decoder.decode(value) }))

      for (const member of [...members.values(), ...listed]) {
        ping(member)
      }

      await new Promise(resolve => setTimeout(resolve, POLL_INTERVAL))
    }
  }

  async function send ({ peer, name }, text) {
    try {
      const stream = await node.dialProtocol(peer, PROTOCOL, { signal: AbortSignal.timeout(TIMEOUT) })
      stream.send(encoder.encode(JSON.stringify({ name: self.name, text })))
      await stream.close({ signal: AbortSignal.timeout(TIMEOUT) })
    } catch (error) {
      onProblem(`Not sent to ${name}: ${plain(error.message, MAX_TEXT)}`)
    }
  }

  await node.handle(PROTOCOL, async (stream, { remotePeer }) => {
    const timer = setTimeout(() => stream.abort(new Error('too slow')), TIMEOUT)

    try {
      const { name, text } = await readMessage(stream)
      onMessage({ ...label(name, remotePeer), text: plain(text, MAX_TEXT), own: false })
      await stream.close()
    } catch (error) {
      stream.abort(error)
    } finally {
      clearTimeout(timer)
    }
  })

  // the first member is alone, and so holds its own record
  await kademlia.put(KEY, self.name, { ttl: 60_000, keep: true, minReplicas: 0 })
  poll()

  return {
    self,
    async say (line) {
      const text = plain(line, MAX_TEXT)
      onMessage({ ...self, text, own: true })

      if (members.size === 0) {
        onProblem('Not sent: nobody else is here')
      }

      await Promise.all([...members.values()].map(member => send(member, text)))
    }
  }
}
