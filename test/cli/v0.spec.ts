import { expect } from 'aegir/chai'
import { choosePlatform } from '../../src/platform/default.ts'
import { RustNode } from '../v0/rust-node.ts'
import { LOOPBACK, User } from './helpers.ts'

describe('cli: put and delete among v0 nodes', () => {
  let user, rust, flags

  beforeEach(async () => {
    user = new User()
    rust = await RustNode.start(choosePlatform(), '127.0.0.1', 'rust')
    flags = `--v0 --nat global ${LOOPBACK} --bootstrap ${rust.bootstrap[0]}`
  })

  afterEach(async () => Promise.all([user.leave(), rust.stop()]))

  it('do not claim a put that another\'s value shuts out, and wipe that value only when told to', async () => {
    rust.put('key', 'theirs', 300, true)

    const put = await user.run(`put key ours --unique ${flags}`)
    expect(put.stdout.toString()).to.equal('sent, but no node is known to hold it\n')
    expect(put.stderr).to.include('warning: no node is known to hold the value')

    expect((await user.run(`delete key ${flags}`)).stderr).to.include('--wipe-v0')
    expect(rust.held('key')).to.deep.equal(['theirs'])

    await user.output(`delete key --wipe-v0 ${flags}`)
    expect(rust.held('key')).to.deep.equal([])
  })

  it('know their own value again by the data folder', async () => {
    await user.output(`put key ours --data-dir node ${flags}`)
    expect(rust.held('key')).to.deep.equal(['ours'])

    await user.output(`delete key --data-dir node ${flags}`)
    expect(rust.held('key')).to.deep.equal([])
  })
})
