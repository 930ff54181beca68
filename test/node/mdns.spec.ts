import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { encode } from 'dns-packet'
import { decodeMessage, encodeQuery, encodeResponse } from '../../src/node/mdns/messages.ts'

const PEER = '12D3KooWGXJ1ttAQru3yuYP9oXkesU2gcZ4AKXZyJKHeQYXJUkBC'

describe('multicast DNS messages', () => {
  const addresses = Array.from({ length: 20 }, (_, i) => `/ip4/192.168.1.${i}/udp/4000`)
  const response = encodeResponse('instance', addresses.map(address => multiaddr(`${address}/p2p/${PEER}`)))

  it('name a peer with as many of its first addresses as fit one packet', () => {
    const { id, multiaddrs } = decodeMessage(response).peer

    expect(response.length).to.be.within(1000, 1200)
    expect([String(id), ...multiaddrs.map(String)]).to.deep.equal([PEER, ...addresses.slice(0, multiaddrs.length)])
    expect(decodeMessage(encodeQuery())).to.deep.equal({ type: 'query' })
  })

  it('are passed over if they are cut short, name no peer or are about another service', () => {
    const packets = [
      ...Array.from(response, (_, length) => response.subarray(0, length)).slice(0, 100),
      encodeResponse('instance', [multiaddr(addresses[0])]),
      encode({ type: 'query', questions: [{ name: '_ipp._tcp.local', type: 'PTR' }] })
    ]

    expect(packets.map(decodeMessage).filter(message => message != null)).to.deep.equal([])
  })
})
