import { mock } from 'node:test'
import { expect } from 'aegir/chai'
import { PageClock } from '../../src/platform/browser/clock.ts'

describe('a page\'s clock', () => {
  let clock, time, calls
  const turn = async (): Promise<void> => new Promise(resolve => clock.defer(resolve))
  const note = (name) => (): void => { calls.push(name) }

  // as in a hidden tab, no timer fires until the test says so
  beforeEach(() => {
    mock.timers.enable({ apis: ['setTimeout'] })
    ;[clock, time, calls] = [Object.assign(new PageClock(), { now: () => time }), 0, []]
  })
  afterEach(() => { mock.timers.reset() })

  it('defers with no timer, in order, and not what was cancelled', async () => {
    clock.defer(note('first'))
    clock.defer(note('cancelled')).cancel()
    clock.defer(() => Promise.resolve().then(note('its microtask')))
    clock.defer(note('last'))
    expect(calls).to.deep.equal([])

    await turn()
    expect(calls).to.deep.equal(['first', 'its microtask', 'last'])
  })

  it('runs timers by their deadlines, never early, and lets one cancel the next', async () => {
    const doomed = clock.after(25, note('cancelled'))
    clock.after(100, note(100))
    clock.after(20, () => { doomed.cancel() })
    clock.after(30, note(30))
    clock.after(10, note(10))

    for (const [at, expected] of [[9, []], [50, [10, 30]], [100, [10, 30, 100]]]) {
      time = at
      mock.timers.tick(100)
      await turn()
      expect(calls).to.deep.equal(expected)
    }
  })

  it('runs overdue timers when a packet comes, though the browser holds them back', async () => {
    clock.after(10, note(10))
    clock.after(30, note(30))
    time = 20
    clock.catchUp()
    await turn()

    expect(calls).to.deep.equal([10])
  })
})
