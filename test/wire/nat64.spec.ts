import { expect } from 'aegir/chai'
import { embedIpv4, extractIpv4, findNat64Prefix } from '../../src/wire/nat64.ts'

// the examples of RFC 6052, 2.4, for 192.0.2.33
const EXAMPLES = [
  ['2001:db8::', 32, '2001:db8:c000:221::'],
  ['2001:db8:100::', 40, '2001:db8:1c0:2:21::'],
  ['2001:db8:122::', 48, '2001:db8:122:c000:2:2100::'],
  ['2001:db8:122:300::', 56, '2001:db8:122:3c0:0:221::'],
  ['2001:db8:122:344::', 64, '2001:db8:122:344:c0:2:2100:0'],
  ['2001:db8:122:344::', 96, '2001:db8:122:344::c000:221']
]

describe('IPv4-embedded IPv6 addresses', () => {
  for (const [host, length, embedded] of EXAMPLES) {
    it(`go both ways under a /${length}, which ipv4only.arpa reveals`, () => {
      const prefix = { host, length }

      expect(embedIpv4(prefix, '192.0.2.33')).to.equal(embedded)
      expect(extractIpv4(prefix, embedded)).to.equal('192.0.2.33')
      expect(extractIpv4(prefix, '2a00::1')).to.equal(undefined)
      expect(findNat64Prefix(['192.0.0.170', embedIpv4(prefix, '192.0.0.171')])).to.deep.equal(prefix)
    })
  }

  it('show the true prefix when it contains a well-known address itself', () => {
    expect(findNat64Prefix(['2001:db8:c000:aa::c000:aa'])).to.deep.equal({ host: '2001:db8:c000:aa::', length: 96 })
  })

  it('show none in the answer of a captive portal', () => {
    expect(findNat64Prefix(['2001:db8::1', '10.0.0.1'])).to.equal(undefined)
  })
})
