import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'aegir/chai'
import { formatTicket, isMeantAsTicket, parseTicket } from '../../../src/cli/share/ticket.ts'
import { toPeerId } from '../../../src/wire/index.ts'
import { User } from '../helpers.ts'

const TICKET = {
  command: 'expose',
  peer: '3b6a27bcceb6a42d62a3a8d02a6f0d73653215771de243a63ac048a18b59da29',
  port: 5001,
  secret: Uint8Array.from({ length: 16 }, (_, index) => index),
  networkKey: '',
  bootstrap: [multiaddr('/ip4/198.18.1.2/udp/4000')],
  addresses: []
}

// as docs/wire-streams.md gives it; tickets that people have saved must stay valid
const WORD = 'tess1abvalmauw5iaa5wuj54z23killcuounaktpbvzwkmqvo4o6eq5ghlaerimllhncse4jaaaqeayeaudaocajbifqydiob4aaaaiabecmmeqbakiqed5aaa'

const plain = (ticket): unknown => JSON.parse(JSON.stringify({ ...ticket, secret: [...ticket.secret] }))

describe('a ticket', () => {
  it('keeps its format', () => {
    expect(formatTicket(TICKET)).to.equal(WORD)
    expect(plain(parseTicket(WORD))).to.deep.equal(plain(TICKET))
  })

  it('is one word of letters and digits, whatever it holds', () => {
    const full = {
      ...TICKET,
      command: 'listen',
      networkKey: 'a "key" with $HOME and ü',
      bootstrap: ['/dnsaddr/example.org', '/dns/boot.example.org/udp/4000', '/dns4/example.org/tcp/443/tls/ws/http-path/dht'].map(text => multiaddr(text)),
      addresses: [multiaddr('/ip6/2001:db8::1/udp/65535')]
    }

    expect(formatTicket(full)).to.match(/^[a-z0-9]+$/)
    expect(plain(parseTicket(formatTicket(full)))).to.deep.equal(plain(full))
  })

  it('survives capitals and line breaks', () => {
    expect(plain(parseTicket(` ${WORD.toUpperCase().replace(/.{40}/g, '$&\r\n')}\n`))).to.deep.equal(plain(TICKET))
  })

  it('says that it is cut when a shell has split it, and is read from a file in UTF-16', async () => {
    const user = new User()
    const [start, rest] = [WORD.slice(0, 60), WORD.slice(60)]
    writeFileSync(join(user.home, 'ticket'), `\ufeff${start}\r\n`, 'utf16le')
    const runs = await Promise.all([`forward ${start}`, `connect ${start} ${rest}`, 'connect @ticket'].map(async line => user.run(line))).finally(async () => user.leave())

    expect(runs.map(({ stderr }) => stderr)).to.deep.equal(new Array(3).fill(`tesseras: the ticket is cut short: it has 60 of its ${WORD.length} characters; copy all of it again\n`))
  })

  it('says that it is cut, wherever the cut is', () => {
    for (let length = 1; length < WORD.length; length++) {
      expect(() => parseTicket(WORD.slice(0, length)), `the first ${length}`).to.throw('the ticket is cut short')
      expect(() => parseTicket(WORD.slice(length)), `all but ${length}`).to.throw(/cut/)
    }

    expect(() => parseTicket(WORD.slice(0, 80))).to.throw(`it has 80 of its ${WORD.length} characters`)
  })

  it('says that it is mistyped, whichever character is wrong', () => {
    [...WORD].forEach((right, index) => {
      for (const wrong of [...'abz270=é'].filter(character => character !== right)) {
        const word = WORD.slice(0, index) + wrong + WORD.slice(index + 1)

        expect(isMeantAsTicket(word)).to.equal(true)
        expect(() => parseTicket(word), word).to.throw(/mistyped/).that.has.property('name', 'UsageError')
      }
    })

    expect(() => parseTicket(`${WORD}a`)).to.throw(/mistyped/)
  })

  it('of a later version asks for a later release', () => {
    expect(() => parseTicket(WORD.replace('1', '2'))).to.throw('version 2 and needs a later release')
  })

  it('may name no address of another transport', () => {
    expect(() => parseTicket(formatTicket({ ...TICKET, addresses: [multiaddr('/unix/%2Ftmp%2Fsocket')] }))).to.throw('cannot read')
  })

  it('is never confused with a peer', () => {
    const peer = toPeerId(TICKET.peer)

    expect([TICKET.peer, peer.toString(), peer.toCID().toString(), `/ip6/2001:db8:1:2:3:4:5:6/udp/4000/p2p/${peer}`].filter(isMeantAsTicket)).to.deep.equal([])
  })
})
