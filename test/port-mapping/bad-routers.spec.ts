import { expect } from 'aegir/chai'
import { MINUTE, SECOND, World } from '../helpers/network.ts'
import { GATEWAY, PROTOCOLS, addHome, addMapped, mappedPorts } from './helpers.ts'

const OTHER = '192.168.1.99'

/**
 * Has `packets` change each UDP answer of the router's on its way in, and `http` stand between the node and the router's server
 */
function through ({ packets = (data, from) => [data, from], http = async (request, pass) => pass(request) }): object {
  return {
    network: own => ({
      bind: async (address, events) => own.bind(address, { ...events, onPacket: (data, from) => events.onPacket(...from.host === GATEWAY ? packets(Buffer.from(data), from) : [data, from]) }),
      request: async (request, signal) => http(request, async request => own.request(request, signal))
    })
  }
}

const replacing = (old, fresh) => (data, from) => [Buffer.from(data.toString().replace(old, fresh)), from]
const whenMapping = (length, change): object => ({ packets: (data, from) => [data.length === length ? change(data) : data, from] })
const describing = change => async (request, pass) => pass(request).then(response => request.body == null ? { ...response, body: change(response.body) } : response)
const fault = (code, description = ''): object => ({ status: 500, body: `<errorCode>${code}</errorCode><errorDescription>${description}</errorDescription>` })

async function meet (protocol, changes, seed = 1): Promise<any> {
  const world = new World(seed)

  return Object.assign(await addMapped(world, addHome(world, { protocols: [protocol] }), through(changes)), { world })
}

describe('port mapping, with a router that misbehaves', () => {
  it('hears nobody but the gateway', async () => {
    for (const protocol of PROTOCOLS) {
      const node = await meet(protocol, { packets: (data, { port }) => [data, { host: OTHER, port }] })

      expect(node.status().lastFailure.message).to.include('PCP: no answer; NAT-PMP: no answer; UPnP: no answer')
    }
  })

  it('follows no URL to another host', async () => {
    const urls = [`http://${OTHER}:5000/`, `//${OTHER}/`, `http://${GATEWAY}@${OTHER}/`, `http://${GATEWAY}.example.org/`, `https://${GATEWAY}/`, 'file:///control']

    for (const url of urls) {
      for (const { packets, http = async (request, pass) => pass(request) } of [
        { packets: replacing(/http:\S+/, url) },
        { http: describing(xml => xml.replace('>/control<', `>${url}<`)) },
        { http: describing(xml => xml.replace('<root>', `<root><URLBase>${url}</URLBase>`)) }
      ]) {
        const asked = []
        const node = await meet('upnp', { packets, http: async (request, pass) => asked.push(request) && http(request, pass) })

        expect(node.status().lastFailure.message).to.include('UPnP: an answer that names a URL which is not plain HTTP on the gateway')
        expect(asked.filter(({ to, body }) => to.host !== GATEWAY || body != null)).to.deep.equal([])
        expect(node.udpEndpoint.getStats().port_mapping.bad_answers).to.be.above(0)
      }
    }
  })

  it('refuses an answer that is cut, huge, about another mapping or empty, and passes on a refusal', async () => {
    for (const [protocol, changes, message] of [
      ['pcp', whenMapping(60, data => data.subarray(0, 23)), 'PCP: a malformed answer of 23 bytes; NAT-PMP: not supported'],
      ['pcp', whenMapping(60, data => Buffer.concat([data], 60_000)), 'PCP: a malformed answer of 60000 bytes'],
      ['pcp', whenMapping(60, data => data.fill(0, 24, 36)), 'PCP: an answer about another mapping'],
      ['pcp', whenMapping(60, data => data.fill(0, 42, 44)), 'PCP: an answer that grants no IPv4 port'],
      ['pcp', whenMapping(60, data => data.fill(8, 3, 4)), 'PCP: refused with NO_RESOURCES'],
      ['nat-pmp', whenMapping(16, data => Buffer.concat([data], 60_000)), 'PCP: not supported; NAT-PMP: a malformed answer of 60000 bytes'],
      ['nat-pmp', whenMapping(16, data => data.fill(1, 8, 10)), 'NAT-PMP: an answer about another mapping'],
      ['nat-pmp', whenMapping(16, data => data.fill(0, 12)), 'NAT-PMP: an answer that grants no port'],
      ['nat-pmp', whenMapping(16, data => data.fill(2, 3, 4)), 'NAT-PMP: refused with Not Authorized'],
      ['upnp', { packets: (data, from) => [Buffer.concat([data], 60_000), from] }, 'UPnP: a malformed answer of 60000 bytes'],
      ['upnp', { http: describing(() => '<'.repeat(65_536)) }, 'UPnP: a description with no service that maps ports'],
      ['upnp', { http: async (request, pass) => request.body == null ? pass(request) : { status: 200, body: 'hello' } }, 'UPnP: a malformed answer to GetExternalIPAddress'],
      ['upnp', { http: async (request, pass) => request.body?.includes('AddPort') ? fault(718, '\x1b[2J') : pass(request) }, 'UPnP: AddPortMapping was refused with 718)'],
      ['upnp', { http: async () => new Promise(() => {}) }, 'UPnP: no whole HTTP answer within 5 s']
    ]) {
      const node = await meet(protocol, changes)

      expect(node.status().state).to.equal('failed')
      expect(node.warnings[0].message).to.include(message)
    }
  })

  it('asks at most every 2 s however short the lease, and renews hourly however long', async () => {
    for (const [seconds, time, renewals] of [['00000001', MINUTE, 29], ['ffffffff', 61 * MINUTE, 1]]) {
      const node = await meet('pcp', whenMapping(60, data => data.fill(Buffer.from(seconds, 'hex'), 4, 8)))
      await node.world.advance(time)

      expect(node.udpEndpoint.getStats().port_mapping.renewed).to.equal(renewals)
    }
  })

  it('finds a router that answers only a multicast search', async () => {
    const world = new World(1)
    world.network.filter(({ to }) => to.host !== GATEWAY)

    expect((await addMapped(world, addHome(world))).status().protocol).to.equal('upnp')
  })

  it('takes a mapping with no end from a router that has no other kind, and removes it', async () => {
    const node = await meet('upnp', { http: async (request, pass) => request.body?.includes('>7200<') ? fault(725) : pass(request) })

    expect(node.host.nat.mappedPorts.map(({ expires }) => expires)).to.deep.equal([Infinity])
    await node.world.run(node.stop())
    expect(mappedPorts(node.host)).to.deep.equal([])
  })

  it('passes over an uplink that is not connected', async () => {
    const idle = '<service><serviceType>urn:schemas-upnp-org:service:WANPPPConnection:1</serviceType><controlURL>idle?a&amp;b</controlURL></service>'
    const described = describing(xml => xml.replace('<serviceList>', `<serviceList>${idle}`))
    const paths = []
    const node = await meet('upnp', { http: async (request, pass) => paths.push(request.path) && described(request, pass) })

    expect([node.status().state, paths.slice(1, 3)]).to.deep.equal(['mapped', ['/idle?a&b', '/control']])
  })

  it('does not remove a port that has gone to a neighbour since the router restarted', async () => {
    const node = await meet('upnp', {})
    node.host.nat.forget()
    const neighbour = await addMapped(node.world, node.host.nat.addHost())
    await node.world.run(node.stop())

    expect(mappedPorts(node.host)).to.deep.equal([`upnp 4000>${neighbour.host.ip}:4000`])
  })

  it('ends each attempt with a usable port or a named error, whatever is done to the answers', async () => {
    const outcomes = { mapped: 0, failed: 0 }

    for (let seed = 0; seed < 150; seed++) {
      const { random } = new World(seed).network
      const below = (bound): number => random.uint32() % bound
      const damage = (data): Buffer => {
        const at = below(data.length + 1)

        return [
          () => data,
          () => data.fill(below(256), at, Math.min(data.length, at + 1 + below(4))),
          () => data.subarray(0, at),
          () => Buffer.concat([data.subarray(0, at), random.bytes(below(40)), data.subarray(at)])
        ][below(4)]()
      }
      const node = await meet(PROTOCOLS[seed % 3], {
        packets: (data, from) => [damage(data), from],
        http: async (request, pass) => pass(request).then(({ status, body }) => ({ status, body: damage(Buffer.from(body)).toString() }))
      }, seed)

      for (let turn = 0; turn < 4; turn++) {
        const { state, outsidePort, lastFailure } = node.status()
        outcomes[state]++

        expect(state === 'mapped' ? outsidePort : 1, `seed ${seed}`).to.be.within(1, 65_535)
        expect(lastFailure?.message ?? '', `seed ${seed}`).to.match(/^$|^the router at [ -~]+$/).and.not.match(/undefined|bounds|range|Invalid (URL|typed)/i)
        await node.world.advance(40 * SECOND)
      }

      await node.world.run(node.stop())
      expect([node.host.openSockets, node.host.pendingTimers], `seed ${seed}`).to.deep.equal([0, 0])
    }

    expect(Math.min(outcomes.mapped, outcomes.failed)).to.be.above(50)
  })
})
