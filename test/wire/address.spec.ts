import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { createNetwork } from '../../src/testing/index.ts'
import { hostFromBytes, hostToBytes, mayIntroduce, scopeOf, subnetOf } from '../../src/wire/address.ts'
import { compareDistance, idFromBytes, sharedBits, toNodeId } from '../../src/wire/id.ts'
import { parseAddress } from '../../src/wire/multiaddr.ts'

describe('addresses', () => {
  it('reads every form that a user may give', async () => {
    const peer = peerIdFromPrivateKey(await generateKeyPair('Ed25519'))
    const id = toNodeId(peer)

    expect(['1.2.3.4:4000', ' 1.2.3.4:4000\n', '/ip4/1.2.3.4/udp/4000', multiaddr('/ip4/1.2.3.4/udp/4000')].map(address => parseAddress(address)))
      .to.deep.equal(Array(4).fill({ host: '1.2.3.4', port: 4000, family: 4, id: undefined }))
    expect(parseAddress(`[2001:DB8:0:0::1]:1/p2p/${peer}`)).to.deep.equal({ host: '2001:db8::1', port: 1, family: 6, id })
    expect(parseAddress('boot.example.org:4000')).to.include({ host: 'boot.example.org', family: undefined })
    expect(parseAddress(`/dns6/boot.example.org/udp/4000/p2p/${peer}`)).to.include({ family: 6, id })
  })

  it('names the option when it refuses one', () => {
    for (const bad of ['', '1.2.3.4', '1.2.3:80', '1.2.3.400:80', '1.2.3.4:65536', '::1:4000', '/ip4/1.2.3.4/tcp/1', '/ip4/1.2.3.4/udp/1/quic-v1', 4000, null]) {
      expect(() => parseAddress(bad, 'bootstrap[0]'), String(bad)).to.throw(/^bootstrap\[0\] must be host:port/)
    }
  })

  it('knows how far each reaches', () => {
    const scopes = {
      unusable: ['0.0.0.0', '0.1.2.3', '224.0.0.251', '255.255.255.255', '::', 'ff02::1', '::ffff:a00:1'],
      loopback: ['127.0.0.1', '127.9.9.9', '::1'],
      'link-local': ['169.254.169.254', 'fe80::1'],
      private: ['10.0.0.1', '172.16.0.1', '172.31.0.1', '192.168.1.1', '100.64.0.1', 'fd00::2'],
      global: ['172.32.0.1', '100.128.0.1', '198.18.1.2', '198.19.255.1', '2001:db8::1']
    }

    for (const [scope, hosts] of Object.entries(scopes)) {
      expect(hosts.map(scopeOf)).to.deep.equal(hosts.map(() => scope))
      expect(hosts.map(host => hostFromBytes(hostToBytes(host)))).to.deep.equal(hosts)
      expect(hosts.map(host => mayIntroduce({ host: '198.18.0.1', port: 1 }, { host, port: 1 }))).to.deep.equal(hosts.map(() => scope === 'global'))
    }

    expect(['198.18.1.2', '2001:db8:1:2::1', '10.0.0.1'].map(subnetOf)).to.deep.equal([subnetOf('198.18.1.200'), subnetOf('2001:db8:1:ff::9'), undefined])
    expect(subnetOf('198.18.1.2')).not.to.equal(subnetOf('198.18.2.2'))
  })
})

describe('IDs', () => {
  it('are ordered by XOR distance', () => {
    const { random } = createNetwork({ seed: 1 })
    const distance = (a, b): bigint => BigInt(`0x${a}`) ^ BigInt(`0x${b}`)

    for (let i = 0; i < 500; i++) {
      const target = idFromBytes(random.bytes(32))
      const [a, b] = [0, 1].map(() => target.slice(0, i % 64) + idFromBytes(random.bytes(32)).slice(i % 64))

      expect(Math.sign(compareDistance(target, a, b))).to.equal(Math.sign(Number(distance(target, a) - distance(target, b))))
      expect(sharedBits(a, b)).to.equal(a === b ? 256 : 256 - distance(a, b).toString(2).length)
    }
  })

  it('come from a PeerId, its string or its key, and only from Ed25519', async () => {
    const peer = peerIdFromPrivateKey(await generateKeyPair('Ed25519'))
    const hex = Buffer.from(peer.publicKey.raw).toString('hex')
    const secp = peerIdFromPrivateKey(await generateKeyPair('secp256k1'))

    expect([peer, peer.toString(), hex.toUpperCase()].map(form => toNodeId(form))).to.deep.equal([hex, hex, hex])
    expect(() => toNodeId(secp)).to.throw(/Ed25519 peer ID, not secp256k1/)
    expect(() => toNodeId(hex.slice(1))).to.throw(/64 hex digits/)
  })
})
