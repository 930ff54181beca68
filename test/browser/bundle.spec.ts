import { readFileSync, readdirSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import * as browserHash from '../../src/crypto/hash.browser.ts'
import * as nodeHash from '../../src/crypto/hash.ts'
import { MAX_GZIPPED, bundleForBrowser } from './bundle.ts'

describe('the bundle for browsers', () => {
  let bundle, api

  before(async () => {
    bundle = await bundleForBrowser()

    // the name keeps the whole text out of stack traces
    api = await import(`data:text/javascript;base64,${Buffer.from(`${bundle.outputFiles[0].text}//# sourceURL=bundle.js`).toString('base64')}`)
  })

  it('builds with no warning, imports nothing, and is within its size', () => {
    expect(bundle.warnings).to.deep.equal([])
    expect(Object.values(bundle.metafile.outputs).flatMap(({ imports }) => imports)).to.deep.equal([])
    expect(gzipSync(bundle.outputFiles[0].contents).length).to.be.within(100_000, MAX_GZIPPED)
  })

  it('has each twin in place of its file, as source and as built', () => {
    const { browser } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
    const twins = readdirSync(new URL('../../src', import.meta.url), { recursive: true }).flatMap(path => /^(.*)\.browser\.ts$/.exec(path.replaceAll('\\', '/'))?.[1] ?? [])

    expect(browser).to.deep.equal(Object.fromEntries(twins.flatMap(name => [[`./src/${name}.ts`, `./src/${name}.browser.ts`], [`./dist/src/${name}.js`, `./dist/src/${name}.browser.js`]])))
  })

  it('hashes as Node does', () => {
    const [key, bytes] = [Uint8Array.of(1, 2, 3), new Uint8Array(200).fill(7)]
    const digests = ({ sha256, sha512, hmacSha256, hkdf }): number[][] => [sha256(), sha256('é\ud800', bytes), sha512(bytes), hmacSha256(key, bytes, key), ...hkdf(key, bytes), ...hkdf(key, new Uint8Array(0))].map(digest => [...digest])

    expect(digests(browserHash)).to.deep.equal(digests(nodeHash))
  })

  it('starts a node that listens on nothing', async () => {
    const node = await api.createNode({ udpEndpoint: { crypto: 'portable' } })
    const [addresses, { crypto }] = [node.getMultiaddrs(), node.services.udpEndpoint.getStats()]
    await node.stop()

    expect([addresses, crypto.noble]).to.deep.equal([[], 1])
  })

  ;[
    [{ listen: ['localhost:0'] }, 'ListenError', 'a browser has no UDP sockets'],
    [{ web: { listen: ['127.0.0.1:0'] } }, 'ListenError', 'a browser cannot open a web port'],
    [{ dataDir: 'state' }, 'InvalidParametersError', 'a browser cannot use dataDir'],
    [{ mdns: true }, 'InvalidParametersError', 'a browser cannot use mdns'],
    [{ v0: true }, 'InvalidParametersError', 'v0 needs UDP, and a browser'],
    [{ outsidePort: 4000 }, 'InvalidParametersError', 'outsidePort needs UDP, and a browser'],
    [{ platform: { network: {} } }, 'InvalidParametersError', 'cannot use the sockets of platform.network'],
    [{ portMapping: true }, 'InvalidParametersError', 'a browser cannot use portMapping'],
    [{ udpEndpoint: { crypto: 'native' } }, 'InvalidParametersError', 'a browser runs no native code']
  ].forEach(([init, name, message]) => {
    it(`refuses ${JSON.stringify(init)}, and says why`, async () => {
      const error = await api.createNode(init).then(async node => node.stop(), error => error)

      expect(error?.name).to.equal(name)
      expect(error.message).to.include(message)
    })
  })

  it('lets libp2p dial our private addresses, keeps its rule for the rest, and keeps the user\'s own', () => {
    const { addresses, connectionGater } = api.withTesseras()
    const denied = ['/ip4/192.168.1.2/udp/4000', '/ip4/192.168.1.2/tcp/443/tls/ws', '/dns4/example.org/tcp/80/ws', '/dns4/example.org/tcp/443/tls/ws'].map(address => connectionGater.denyDialMultiaddr(multiaddr(address)))
    const denyDialMultiaddr = (): boolean => true

    expect([addresses.listen, denied]).to.deep.equal([[], [false, true, true, false]])
    expect(api.withTesseras({ connectionGater: { denyDialMultiaddr } }).connectionGater).to.deep.equal({ denyDialMultiaddr })
  })
})
