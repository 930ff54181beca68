// From a dial to its first echoed byte: we and the other transports
import { spawnEnds } from './streams.js'

export const dial = {
  name: 'dial',
  title: 'Dial to first byte on loopback',
  columns: ['ours', 'portable', 'tcp', 'quic'],
  repeats: 4,
  measures: { cold: { unit: 'ms' }, warm: { unit: 'ms' } },
  headlines: ['cold', 'warm'],
  targets: ['cold', 'warm'].map(measure => ({ measure, to: 'tcp', atMost: 0.5 })),

  async run (trial, column) {
    const { address, sender: dialer, receiver: listener } = await spawnEnds(trial, column)
    const cold = await trial.timed({ 'cold-dialer': dialer, 'cold-listener': listener }, async () => dialer.call('dial', address, 1))

    await dialer.call('dial', address, 9)

    return { cold, warm: await trial.timed({ dialer, listener }, async () => dialer.call('dial', address, 8)) }
  }
}
