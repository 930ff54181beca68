import { expect } from 'aegir/chai'
import { Progress } from '../../src/cli/pipe/progress.ts'
import { createNetwork } from '../../src/testing/index.ts'

/**
 * The last line shown after each direction has run for 10 s at its speed, in bytes a second
 */
async function lineAfter (sizes, { sent = 0, received = 0 }): Promise<string> {
  const network = createNetwork({ seed: 1 })
  let line
  const progress = new Progress({ clock: network.clock, sizes: { sent: 0, received: 0, ...sizes }, path: () => 'relayed', terminal: { columns: 80, write: text => { line = text } } })
  progress.start()

  for (let step = 0; step < 20; step++) {
    progress.sent += sent / 2
    progress.received += received / 2
    await network.advance(500)
  }

  return line.replace('\r\x1b[K', '')
}

describe('cli: progress', () => {
  it('shows a percentage and the time left where the size is known', async () => {
    expect(await lineAfter({ sent: 100e6 }, { sent: 1e6 })).to.equal('sent 10.0 MB, 10%, 1m30s left, 1.0 MB/s, relayed')
    expect(await lineAfter({ received: 1e12 }, { received: 1e6 })).to.equal('received 10.0 MB, 0%, 11d14h left, 1.0 MB/s, relayed')
  })

  it('shows neither for a pipe, or for a file that has outgrown its size', async () => {
    expect(await lineAfter({}, { sent: 1e6 })).to.equal('sent 10.0 MB, 1.0 MB/s, relayed')
    expect(await lineAfter({ sent: 5e6 }, { sent: 1e6 })).to.equal('sent 10.0 MB, 1.0 MB/s, relayed')
  })

  it('reckons the time left by the direction whose size is known', async () => {
    expect(await lineAfter({ sent: 100e6 }, { sent: 1e6, received: 9e6 })).to.include('10%, 1m30s left, 10.0 MB/s')
  })

  it('fits 80 columns with both directions busy', async () => {
    expect(await lineAfter({ sent: 75e9, received: 75e9 }, { sent: 60e6, received: 60e6 })).to.equal('sent 600.0 MB, received 600.0 MB, 0%, 20m40s left, 120.0 MB/s, relayed')
  })
})
