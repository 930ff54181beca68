import { expect } from 'aegir/chai'
import { addListener, behind, bytesPerDay, intervalOf, missedCalls } from '../dtun/keep-alive.ts'
import { HOUR, MINUTE, SECOND, World } from '../helpers/network.ts'

describe('an idle day behind a NAT', () => {
  const days = [[10, 5, [4], 6], [30, 5, [4], 2.7], [120, 5, [4], 1], [120, 30, [4], 1], [300, 5, [4], 1], [300, 30, [4], 1], [300, 5, [4, 6], 1]] as const

  for (const [seconds, servers, families, megabytes] of days) {
    it(`that forgets after ${seconds} s, among ${servers} servers on IPv${families.join(' and IPv')}, costs under ${megabytes} MB`, async () => {
      const world = await World.create(1, { servers, host: { families } })
      const node = await addListener(world, { ...behind(seconds * SECOND), families })
      const bytes = await bytesPerDay(world, node, 24 * HOUR)
      process.stdout.write(`      ${(bytes / 1e6).toFixed(2)} MB, with a keep-alive every ${intervalOf(node) / SECOND} s\n`)

      expect(bytes).to.be.below(megabytes * 1e6)
      expect(await missedCalls(world, node, 10, 47 * SECOND)).to.equal(0)
    })
  }

  it('costs under 1.5 MB at 3% loss, which does not pass for a NAT that forgets', async () => {
    const world = await World.create(2, { link: { loss: 0.03 } })

    expect(await bytesPerDay(world, await world.add(behind(5 * MINUTE)), 24 * HOUR)).to.be.below(1_500_000)
  })

  it('gets cheaper when the NAT turns more patient', async () => {
    const world = await World.create(3)
    const node = await world.add(behind(30 * SECOND))
    await world.advance(6 * HOUR)
    node.host.nat.set({ timeout: 5 * MINUTE })
    await world.advance(2 * HOUR + 10 * MINUTE)

    expect(intervalOf(node)).to.equal(210 * SECOND)
  })
})
