/* eslint-disable no-console */
import { expect } from 'aegir/chai'
import { MINUTE, SECOND, World } from '../helpers/network.ts'
import { Crowd } from '../topics/crowd.ts'
import { degreesOf, diameterOf, isConnected } from '../topics/graph.ts'

function check (crowd, when): void {
  const { graph, announcers } = crowd
  const degrees = degreesOf(graph)

  console.log(`      ${when}: ${Math.min(...degrees)} to ${Math.max(...degrees)} links each, diameter ${diameterOf(graph)}, ${announcers.length} announcers`)
  expect(isConnected(graph)).to.equal(true)
  expect(Math.max(...degrees)).to.be.at.most(16)
  expect(announcers.length).to.be.within(1, 24)
}

describe('a topic of eight NATed nodes that start together', () => {
  it('links every pair within 5 s at 1% loss, for 20 seeds', async () => {
    const times = []

    for (let seed = 1; seed <= 20; seed++) {
      const world = await World.create(seed, { link: { loss: 0.01 } })
      const crowd = new Crowd(world)

      await crowd.start(8)
      times.push(await world.until(() => degreesOf(crowd.graph).every(degree => degree === 7), 5 * SECOND))
    }

    console.log(`      ${Math.min(...times)} to ${Math.max(...times)} ms`)
  })
})

describe('a large topic of NATed nodes, with 30 servers', () => {
  it('is one graph as 500 come, and stays one while 240 are replaced in 2 minutes', async () => {
    const world = await World.create(1, { servers: 30 })
    const crowd = new Crowd(world)

    while (crowd.members.length < 500) {
      await crowd.start(10)
      await world.advance(SECOND)
    }

    console.log(`      one graph ${await crowd.untilConnected(10 * SECOND)} ms after the last second of starts`)
    await world.advance(10 * SECOND)
    check(crowd, 'grown')

    expect(await crowd.churn(12, 20)).to.equal(0)
    check(crowd, 'after churn')
  })

  it('is one graph when 200 start at the same instant', async () => {
    const world = await World.create(2, { servers: 30 })
    const crowd = new Crowd(world)

    await crowd.start(200)
    console.log(`      one graph after ${await crowd.untilConnected(MINUTE)} ms`)
    await world.advance(MINUTE)
    check(crowd, 'a minute later')
  })
})
