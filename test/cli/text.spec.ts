import { expect } from 'aegir/chai'
import { duration } from '../../src/cli/flags.ts'
import { escapeBytes, escapeLines, formatBytes, formatDuration, toJsonLine } from '../../src/cli/text.ts'
import { createNetwork } from '../../src/testing/index.ts'

const NASTY = 'a\x1b[2J\r\n\x7f\x9b\u202e\u2028\\é'

function unescape (line: string): Buffer {
  return Buffer.concat(line.match(/\\x..|\\u....|\\.|./gsu).map(part => {
    if (part.startsWith('\\x')) {
      return Buffer.from(part.slice(2), 'hex')
    }

    return Buffer.from(part.startsWith('\\') ? JSON.parse(`"${part}"`) : part)
  }))
}

describe('cli: text', () => {
  it('shows a value as one line that cannot steer a terminal', () => {
    expect(escapeBytes(Buffer.from(NASTY))).to.equal(String.raw`a\x1b[2J\r\n\x7f\u009b\u202e\u2028\\é`)
    expect(escapeBytes(Uint8Array.of(0xff, 0x41, 0))).to.equal(String.raw`\xffA\x00`)
  })

  it('loses no byte in doing so', () => {
    const { random } = createNetwork({ seed: 1 })

    for (let i = 0; i < 500; i++) {
      const bytes = Buffer.from(i % 2 === 0 ? random.bytes(12) : Buffer.from(random.bytes(12)).toString('latin1'))

      expect(escapeBytes(bytes)).not.to.match(/\p{Cc}/u)
      expect(unescape(escapeBytes(bytes))).to.deep.equal(bytes)
    }
  })

  it('keeps the lines and tabs of a conversation', () => {
    expect(escapeLines('a\tb\r\nc\rd\x07\n')).to.equal('a\tb\nc\\rd\\x07\n')
  })

  it('leaves no control character in JSON', () => {
    expect(toJsonLine({ NASTY })).to.match(/^[ -~é]+$/)
    expect(JSON.parse(toJsonLine({ NASTY }))).to.deep.equal({ NASTY })
  })

  it('reads and writes times alike, and refuses one with no unit', () => {
    for (const [text, ms] of Object.entries({ '500ms': 500, '10m': 600_000, '1h30m': 5_400_000, '7d': 604_800_000 })) {
      expect([duration(text, '--ttl'), formatDuration(ms)]).to.deep.equal([ms, text])
    }

    for (const bad of ['300', 300, '', '0s', '-1s', '1w', 's', '8d']) {
      expect(() => duration(bad, '--ttl')).to.throw(/^--ttl must be /)
    }
  })

  it('rounds sizes', () => {
    expect([0, 999, 1_000, 123_456_789].map(formatBytes)).to.deep.equal(['0 B', '999 B', '1.0 kB', '123.5 MB'])
  })
})
