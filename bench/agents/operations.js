// The small operations. They are not exported, so these come from the build's own files.
import { built, bytesOf, range } from '../harness/subject.js'

const { loadSodiumBackend } = await built('crypto/sodium.js')
const { portableBackend } = await built('crypto/portable.js')
const { Table } = await built('node-graph/table.js')
const { decodeEnvelope, encodeEnvelope } = await built('wire/envelope.js')

const LIMITS = { bucketSize: 20, replacements: 5, maxAddresses: 4, subnetLimit: 2, staleAfter: 3 }
const BATCH = 200

function cryptoOperations (crypto) {
  const signer = crypto.signer(bytesOf('seed', 32))
  const message = bytesOf('message', 256)
  const signature = signer.sign(message)
  const [key, nonce, box] = [32, 12, 1216].map(length => bytesOf('box', length))

  return {
    sign: () => signature[0] === signer.sign(message)[0],
    verify: () => crypto.verify(signer.publicKey, message, signature),
    'seal and open 1,200 bytes': () => {
      crypto.seal(key, nonce, box)

      return crypto.open(key, nonce, box) != null
    }
  }
}

function otherOperations () {
  const [self, ...ids] = range(10_001).map(index => bytesOf(`node ${index}`, 32).toString('hex'))
  const addresses = ids.map((_, i) => ({ address: { host: `11.${i >> 8}.${i & 0xff}.1`, port: 4000 }, mode: 'direct', scope: 'global', connectedAt: i }))
  const full = new Table(self, LIMITS)
  const fitting = range(ids.length).filter(i => typeof full.put(ids[i], addresses[i]) !== 'string')
  const header = { code: 1, flags: 1, source: self, destination: ids[0] }
  const [body, signature] = [Buffer.alloc(0), Buffer.alloc(64)]
  let filling

  return {
    'table insert': turn => {
      const i = fitting[turn % fitting.length]

      filling = i === fitting[0] ? new Table(self, LIMITS) : filling

      return filling.put(ids[i], addresses[i]).id === ids[i]
    },
    'closest 10': turn => full.closest(ids[turn % ids.length], 10, entry => entry).length === 10,
    'header round trip': () => decodeEnvelope(encodeEnvelope(header, body, () => signature)).source === self
  }
}

// The µs that one call takes, in each batch after the warm-up
function time (name, operation, duration) {
  const warm = performance.now() + duration / 2
  const samples = []

  for (let turn = 0; performance.now() < warm + duration || samples.length === 0;) {
    const start = performance.now()

    for (let i = 0; i < BATCH; i++) {
      if (!operation(turn++)) {
        throw new Error(`${name} gave a wrong result`)
      }
    }

    if (start >= warm) {
      samples.push((performance.now() - start) * 1000 / BATCH)
    }
  }

  return samples
}

export function measure (column, duration) {
  const operations = column === 'portable' ? cryptoOperations(portableBackend) : { ...cryptoOperations(loadSodiumBackend()), ...otherOperations() }

  return Object.fromEntries(Object.entries(operations).map(([name, operation]) => [name, time(name, operation, duration)]))
}
