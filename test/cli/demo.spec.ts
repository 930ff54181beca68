import { expect } from 'aegir/chai'
import { User, jsonLines } from './helpers.ts'

describe('cli: demo', () => {
  let user

  before(() => { user = new User() })
  after(async () => user.leave())

  it('gets a value, punches, relays, and connects every pair of NATs', async () => {
    const events = jsonLines(await user.output('demo --json'))
    const all = (name): any[] => events.filter(({ event }) => event === name)

    expect(events[0]).to.include({ simulated: true })
    expect(all('get')[0].value).to.equal(all('put')[0].value)
    expect(all('stream').map(({ path }) => path)).to.deep.equal(['direct', 'relayed'])
    expect(all('grid')[0]).to.include({ pairs: 25, connected: 25 })
    expect(all('grid')[0].direct).to.be.at.least(22)
  })

  it('fits 80 columns', async () => {
    expect((await user.output('demo')).split('\n').filter(line => line.length > 80)).to.deep.equal([])
  })
})
