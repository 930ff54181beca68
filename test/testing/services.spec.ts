import { serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { expect } from 'aegir/chai'
import { createNetwork, startServices } from '../../src/testing/index.ts'
import { formatAddress } from '../../src/wire/address.ts'

const PHASES = ['beforeStart', 'start', 'afterStart', 'beforeStop', 'stop', 'afterStop']

/**
 * Stands in for the endpoint, and logs what is called on it
 */
function recorder (log = []) {
  return () => ({
    ...Object.fromEntries(PHASES.map(phase => [phase, () => { log.push(phase) }])),
    listen: async address => {
      log.push(formatAddress(address))

      return { ...address, port: address.port === 0 ? 7777 : address.port }
    }
  })
}

describe('startServices', () => {
  it('runs libp2p\'s phases, listening on each family in between, and again after a stop', async () => {
    const log = []
    const node = await startServices(createNetwork().addHost({ families: [4, 6] }), { udpEndpoint: recorder(log) }, { port: 0 })

    await node.stop()
    await node.stop()
    await node.start()

    expect(log).to.deep.equal([
      'beforeStart', 'start', '0.0.0.0:0', '[::]:7777', 'afterStart',
      'beforeStop', 'stop', 'afterStop',
      'beforeStart', 'start', '0.0.0.0:7777', '[::]:7777', 'afterStart'
    ])
  })

  it('gives the nodes of one host a port each, and starts over after a kill', async () => {
    const host = createNetwork().addHost({ ip: '198.18.0.1' })
    const start = async (init): Promise<string> => (await startServices(host, { udpEndpoint: recorder() }, init)).address

    expect(await Promise.all([start(), start({ listen: ['127.0.0.1'] })])).to.deep.equal(['198.18.0.1:4000', '127.0.0.1:4001'])
    host.kill()
    expect(await start()).to.equal('198.18.0.1:4000')
  })

  it('draws real keys from the seed, whichever crypto is used', async () => {
    const [real, modelled, other] = await Promise.all([{}, { crypto: 'modelled' }, { seed: 2 }].map(async init => startServices(createNetwork(init).addHost(), {})))
    const message = Uint8Array.of(1)

    expect(real.peerId.toString()).to.equal(modelled.peerId.toString()).and.not.equal(other.peerId.toString())
    expect(await real.peerId.publicKey.verify(message, await real.privateKey.sign(message))).to.be.true()
  })

  it('hands services what was given and each other, and throws for what is missing', async () => {
    const host = createNetwork().addHost()
    const { privateKey, datastore, peerId } = await startServices(host, {})
    const { services } = await startServices(host, { first: components => ({ components }), second: () => ({}) }, { privateKey, datastore })
    const { components } = services.first

    expect(components.peerId.equals(peerId)).to.be.true()
    expect(components.datastore).to.equal(datastore)
    expect(components.second).to.equal(services.second)
    expect(components.metrics).to.be.undefined()
    expect(() => components.peerStore).to.throw('peerStore not set')
  })

  it('names an unmet dependency', async () => {
    const host = createNetwork().addHost()
    const needy = (): object => ({ [serviceDependencies]: ['water'] })

    await expect(startServices(host, { needy })).to.be.rejectedWith('the service "needy" needs "water"')
    await startServices(host, { needy, well: () => ({ [serviceCapabilities]: ['water'] }) })
  })

  it('stops the others when one fails to start', async () => {
    const log = []
    const broken = (): object => ({ start () { throw new Error('broken') }, stop () {} })

    await expect(startServices(createNetwork().addHost(), { udpEndpoint: recorder(log), broken })).to.be.rejectedWith('broken')
    expect(log).to.deep.equal(['beforeStart', 'start', 'beforeStop', 'stop', 'afterStop'])
  })
})
