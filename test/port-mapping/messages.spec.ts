import { expect } from 'aegir/chai'
import { readAddressResponse, readMapResponse } from '../../src/port-mapping/nat-pmp/messages.ts'
import { readAnnounce, readMap } from '../../src/port-mapping/pcp/messages.ts'
import { readCallResponse, readDescription, readSearchResponse } from '../../src/port-mapping/upnp/messages.ts'
import { createNetwork } from '../../src/testing/index.ts'
import { GATEWAY } from './helpers.ts'

const NONCE = '0102030405060708090a0b0c'
const SERVICE = 'urn:schemas-upnp-org:service:WANIPConnection:2'
const at = (port, path): object => ({ to: { host: GATEWAY, port }, path })
const hex = (text): Buffer => Buffer.from(text.replaceAll(' ', ''), 'hex')
const http = (data): object => ({ status: 200, body: data.toString() })

const READERS = {
  'PCP\'s ANNOUNCE': [readAnnounce, hex(`02800000 00000000 00000009 ${'00'.repeat(12)}`), { epoch: 9 }],
  'PCP\'s MAP': [
    data => readMap(data, { nonce: hex(NONCE), inside: { port: 4000 }, seconds: 7200 }),
    hex(`02810000 00000e10 00000009 ${'00'.repeat(12)} ${NONCE} 11000000 0fa036b0 ${'00'.repeat(10)}ffff cb007107`),
    { epoch: 9, seconds: 3600, outside: { host: '203.0.113.7', port: 14_000 } }
  ],
  'NAT-PMP\'s address': [readAddressResponse, hex('00800000 00000009 cb007107'), { epoch: 9, host: '203.0.113.7' }],
  'NAT-PMP\'s mapping': [data => readMapResponse(data, { insidePort: 4000, seconds: 7200 }), hex('00810000 00000009 0fa036b0 00000e10'), { epoch: 9, outsidePort: 14_000, seconds: 3600 }],
  'an SSDP answer': [
    data => readSearchResponse(data, GATEWAY),
    Buffer.from(`HTTP/1.1 200 OK\r\nSt:urn:schemas-upnp-org:device:InternetGatewayDevice:1\r\nLocation: http://${GATEWAY}/igd.xml\r\n\r\n`),
    at(80, '/igd.xml')
  ],
  'a description': [
    data => readDescription(http(data), at(80, '/igd.xml')),
    Buffer.from(`<root>\n<URLBase>http://${GATEWAY}:49000/base/</URLBase><serviceList><service >\n<serviceType> ${SERVICE} </serviceType><controlURL>ip</controlURL></service></serviceList></root>`),
    [{ type: SERVICE, control: at(49_000, '/base/ip') }]
  ],
  'a SOAP answer': [data => readCallResponse(http(data), 'AddPortMapping'), Buffer.from(`<s:Body><m:AddPortMappingResponse xmlns:m="${SERVICE}"/></s:Body>`), '']
}

describe('what a router sends', () => {
  for (const [name, [read, valid, meaning]] of Object.entries(READERS)) {
    it(`${name} is read, and 3,000 damaged copies are read or refused in plain words`, () => {
      const { random } = createNetwork({ seed: 1 })
      const below = (bound): number => random.uint32() % bound
      const problems = []
      let refused = 0

      expect(read(valid)).to.deep.equal(meaning)

      for (let round = 0; round < 3_000; round++) {
        const cut = below(valid.length)
        const data = Buffer.concat([valid.subarray(0, cut), random.bytes(below(3)), valid.subarray(cut + below(round % 2 === 0 ? 3 : valid.length))])

        try {
          const hosts = JSON.stringify(read(data) ?? '').matchAll(/"to":{"host":"(.*?)"/g)

          problems.push(...[...hosts].map(([, host]) => host).filter(host => host !== GATEWAY))
        } catch (error) {
          refused++
          problems.push(...['Error', 'BadAnswerError'].includes(error.name) && /^[ -~]{1,100}$/.test(error.message) ? [] : [String(error)])
        }
      }

      expect(problems).to.deep.equal([])
      expect(refused).to.be.within(1_000, 2_999)
    })
  }
})
