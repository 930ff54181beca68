import { X509Certificate, createHash } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'aegir/chai'
import { createNode } from '../../src/index.ts'
import { makeCertificate } from '../../src/platform/web-port/x509.ts'
import { cleanUp, dial, later, openPort, until } from './web-port.ts'

const hashOf = (pem: string): Uint8Array => createHash('sha256').update(new X509Certificate(pem).raw).digest()

/**
 * Its signature is then wrong, which only a CA's client would notice
 */
function expire (pem: string): string {
  const der = Buffer.from(new X509Certificate(pem).raw.toString('latin1').replace('99991231', '20011231'), 'latin1')

  return new X509Certificate(der).toString() + pem.slice(pem.indexOf('-----BEGIN PRIVATE'))
}

describe('the web port\'s certificate', () => {
  let dataDir: string
  let file: string

  beforeEach(() => {
    const folder = dataDir = mkdtempSync(join(tmpdir(), 'tesseras-web-'))
    file = join(folder, 'web-certificate.pem')
    later(() => { rmSync(folder, { recursive: true }) })
  })
  afterEach(cleanUp)

  it('lasts in the data folder, so a client joins by the hash from an earlier run', async () => {
    const init = { dataDir, listen: ['127.0.0.1:0'], web: { listen: ['127.0.0.1:0'] } }
    const first = await createNode(init)
    const [address] = first.services.udpEndpoint.getWebAddresses().filter(each => each.toString().includes('/tls/ws/certhash/'))
    await first.stop()

    const server = await createNode({ ...init, web: { listen: [`127.0.0.1:${address.getComponents()[1].value}`] } })
    later(async () => server.stop())
    const client = await createNode({ listen: [], bootstrap: [address] })
    later(async () => client.stop())

    expect((await client.services.udpEndpoint.ping(server.peerId)).peer.equals(first.peerId)).to.equal(true)
    expect(server.services.udpEndpoint.getStats().web.accepted).to.equal(1)

    const certificate = new X509Certificate(readFileSync(file))
    expect(certificate.verify(certificate.publicKey)).to.equal(true)
    expect(statSync(file).mode & 0o777).to.equal(0o600)
  })

  it('is made anew if it is damaged, with a warning, and the old file is kept', async () => {
    const damaged = makeCertificate().slice(0, -60)
    writeFileSync(file, damaged)
    const { address, warnings } = await openPort({ dataDir })

    await dial({ ...address, certHash: hashOf(readFileSync(file, 'utf8')) })
    expect(warnings.map(String)).to.have.lengthOf(1).and.match(/web-certificate.pem was damaged/)
    expect(readFileSync(`${file}.damaged`, 'utf8')).to.equal(damaged)
  })

  it('serves on when it has expired or cannot be kept, with a warning', async () => {
    const pem = expire(makeCertificate())
    writeFileSync(file, pem)
    const [expired, homeless] = [await openPort({ dataDir }), await openPort({ dataDir: join(file, 'below') })]

    await dial({ ...expired.address, certHash: hashOf(pem) })
    await dial(homeless.address)
    expect(String(expired.warnings)).to.match(/expired on 2001-12-31/)
    expect(String(homeless.warnings)).to.match(/cannot keep .* only for this run/)
  })

  it('comes from given files, which are read again when they change, unless they are bad', async function () {
    this.timeout(60_000)
    const tls = { cert: join(dataDir, 'cert.pem'), key: join(dataDir, 'key.pem') }
    const [first, second] = [makeCertificate(), makeCertificate()]

    await expect(openPort({ tls })).to.eventually.be.rejectedWith(/cannot use the certificate .*cert.pem.*ENOENT/).with.property('name', 'ListenError')
    Object.values(tls).forEach(path => { writeFileSync(path, first) })

    const port = await openPort({ tls })
    const early = await dial({ ...port.address, certHash: hashOf(first) })
    expect(port.address.certHash).to.equal(undefined)

    writeFileSync(tls.cert, second)
    await until(() => port.warnings.length > 0)
    expect(port.warnings[0].message).to.match(/the key is not the certificate's; the web port keeps the one that it had/)
    await dial({ ...port.address, certHash: hashOf(first) })

    writeFileSync(tls.key, second)
    await until(async () => dial({ ...port.address, certHash: hashOf(second) }).then(() => true, () => false))
    expect(early.reasons).to.deep.equal([])
  })
})
