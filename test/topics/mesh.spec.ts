import { expect } from 'aegir/chai'
import { MINUTE, SECOND } from '../helpers/network.ts'
import { degreesOf, diameterOf, isConnected } from './graph.ts'
import { Model } from './model.ts'

async function grow (model, count, gap = 0): Promise<Model> {
  for (let i = 0; i < count; i++) {
    model.add()
    await (gap > 0 ? model.network.advance(gap) : undefined)
  }

  await model.network.advance(5 * SECOND)

  return model
}

describe('the choice of peers in a topic', () => {
  it('links every pair in a topic of up to eight', async () => {
    for (let size = 2; size <= 8; size++) {
      expect(degreesOf((await grow(new Model(size), size)).graph)).to.deep.equal(Array(size).fill(size - 1))
    }
  })

  it('makes one graph of 500 that come at once, and leaves 12 to announce', async () => {
    const { graph, announcers } = await grow(new Model(1), 500)

    expect(isConnected(graph)).to.equal(true)
    expect(Math.min(...degreesOf(graph))).to.be.at.least(4)
    expect(announcers).to.have.length(12)
  })

  it('finds room for members that come one by one, and then neither reads nor drops a link', async () => {
    const model = await grow(new Model(2), 80, 500)

    expect(isConnected(model.graph)).to.equal(true)
    expect(Math.min(...degreesOf(model.graph))).to.be.at.least(6)
    expect(diameterOf(model.graph)).to.be.at.most(6)
    expect(model.announcers.length).to.be.within(8, 12)

    const { reads, unlinks } = model
    await model.network.advance(4 * MINUTE)

    expect(model).to.include({ reads, unlinks })
  })

  it('joins two full parts again after a split', async () => {
    for (const seed of [3, 4, 5]) {
      const model = await grow(new Model(seed, 8), 50)

      model.setSides(index => index % 2)
      await model.network.advance(4 * MINUTE)
      expect(isConnected(model.graph)).to.equal(false)

      model.setSides(() => 0)
      await model.network.advance(10 * SECOND)
      expect(isConnected(model.graph)).to.equal(true)
      expect(model.announcers.length).to.be.at.most(16)
    }
  })

  it('brings back a part that has no announcer, and no reason to ask for more links', async () => {
    const model = await grow(new Model(6, 8), 20)
    const announcers = model.announcers
    const others = [...model.members.values()].filter(member => !announcers.includes(member))

    // as after a long split: each part has forgotten the other, and has links enough
    for (const [member, strangers] of [...announcers.map(member => [member, others]), ...others.map(member => [member, announcers])]) {
      strangers.forEach(({ id }) => member.mesh.links.delete(id))
      member.mesh.candidates.pick = () => undefined
    }

    await model.network.advance(MINUTE)
    expect(isConnected(model.graph)).to.equal(false)

    await model.network.advance(2 * MINUTE + 10 * SECOND)
    expect(isConnected(model.graph)).to.equal(true)
  })

  it('lets newcomers in when every announcer has just crashed', async () => {
    const model = await grow(new Model(7), 60)

    model.announcers.forEach(member => { model.crash(member) })
    await grow(model, 3)
    await model.network.advance(2 * MINUTE)

    expect(isConnected(model.graph)).to.equal(true)
  })

  it('meets among 100 announcements whose publishers never answer', async () => {
    const model = new Model(8)

    Array.from({ length: 100 }, () => model.addJunk())
    await grow(model, 5)
    await model.network.advance(MINUTE)

    expect(isConnected(model.graph)).to.equal(true)
  })
})
