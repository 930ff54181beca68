// A client of the web port's WebRTC that keeps to no rules but ICE's
import { CHANNEL_ID, ICE_PREFIX, describeAnswer } from '../../src/platform/webrtc-sdp.ts'
import { parseWebAddress } from '../../src/wire/index.ts'

const next = (target, type) => new Promise(resolve => target.addEventListener(type, resolve, { once: true }))

async function open (text) {
  const { scheme, certHash, ...address } = parseWebAddress(text)
  const peer = new RTCPeerConnection()
  const channel = peer.createDataChannel('', { negotiated: true, id: CHANNEL_ID })
  await peer.setLocalDescription()

  const credential = ICE_PREFIX + /a=ice-pwd:(\S+)/.exec(peer.localDescription.sdp)[1]
  const sdp = describeAnswer({ mid: '0', credential, certHash, setup: 'passive', transport: scheme === 'webrtc' ? 'udp' : 'tcp', address })
  await peer.setRemoteDescription({ type: 'answer', sdp: sdp.replace(/max-message-size:\d+/, 'max-message-size:262144') })

  const opened = await new Promise(resolve => {
    channel.onopen = () => resolve(true)
    peer.onconnectionstatechange = () => peer.connectionState === 'failed' && resolve(false)
  })

  return { peer, channel, opened }
}

// Resolves once the server has closed the channel
export async function misbehave (address, how) {
  const { peer, channel } = await open(address)

  if (how === 'second channel') {
    peer.createDataChannel('more')
  } else {
    channel.send(typeof how === 'number' ? new Uint8Array(how) : how)
  }

  await next(channel, 'close')
  peer.close()
}

// Opens each in turn and holds it, and says which opened
export async function hold (addresses) {
  const clients = []

  for (const address of addresses) {
    clients.push(await open(address))
  }

  clients.forEach(({ peer }) => peer.close())

  return clients.map(({ opened }) => opened)
}
