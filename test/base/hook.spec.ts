import { expect } from 'aegir/chai'
import { Hook } from '../../src/base/index.ts'

describe('a hook', () => {
  it('calls each listener until its signal aborts or it is taken off', () => {
    const hook = new Hook<[turn: number]>()
    const stop = new AbortController()
    const heard: string[] = []

    hook.on(turn => heard.push(`a${turn}`), stop.signal)
    const off = hook.on(turn => heard.push(`b${turn}`))
    hook.on(turn => heard.push(`c${turn}`), AbortSignal.abort())
    hook.emit(1)
    stop.abort()
    hook.emit(2)
    off()
    hook.emit(3)

    expect(heard).to.deep.equal(['a1', 'b1', 'b2'])
  })
})
