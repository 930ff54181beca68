import { expect } from 'aegir/chai'
import { isWebAddress, parseWebAddress, toWebMultiaddr } from '../../src/wire/index.ts'

const HASH = 'certhash/uEiDDq4_xNyDorZBH3TlGazyJdOWSwvo4PUo5YHFMrvDE8g'
const PEER = 'p2p/12D3KooWGXJ1ttAQru3yuYP9oXkesU2gcZ4AKXZyJKHeQYXJUkBC'

describe('a web address', () => {
  for (const [scheme, text] of [
    ['wss', `/ip4/192.0.2.1/tcp/443/tls/ws/${HASH}/${PEER}`],
    ['wss', '/dns4/boot.example/tcp/443/tls/ws/http-path/a%2Fb'],
    ['ws', '/dns/boot.example/tcp/80/ws'],
    ['webrtc', `/ip6/2001:db8::1/udp/443/webrtc-direct/${HASH}`],
    ['webrtc-tcp', `/ip4/192.0.2.1/tcp/443/webrtc-direct/${HASH}/${PEER}`]
  ]) {
    it(`is read and written again as ${text.slice(0, 48)}`, () => {
      expect(parseWebAddress(text).scheme).to.equal(scheme)
      expect(String(toWebMultiaddr(parseWebAddress(text)))).to.equal(text)
    })
  }

  it('is not one of UDP, plain TCP or a circuit', () => {
    expect(['192.0.2.1:443', '/ip4/192.0.2.1/udp/443', '/ip4/192.0.2.1/tcp/443', `/ip4/192.0.2.1/tcp/80/ws/${PEER}/p2p-circuit`, 7].filter(isWebAddress)).to.deep.equal([])
  })

  it('is refused if WebRTC has no hash, or a hash is cut short', () => {
    expect(() => parseWebAddress('/ip4/192.0.2.1/udp/443/webrtc-direct')).to.throw('ready line')
    expect(() => parseWebAddress(`/ip4/192.0.2.1/tcp/443/tls/ws/${HASH.slice(0, -6)}`)).to.throw('the certhash in address must be a whole SHA-256 multihash')
  })
})
