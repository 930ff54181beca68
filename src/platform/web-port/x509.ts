// Node.js reads certificates but cannot write one, so this encodes the smallest that TLS and DTLS take (RFC 5280, 4.1)
import { X509Certificate, generateKeyPairSync, randomBytes, sign } from 'node:crypto'

const Tag = { integer: 0x02, bitString: 0x03, objectId: 0x06, utf8String: 0x0c, utcTime: 0x17, generalizedTime: 0x18, sequence: 0x30, set: 0x31, version: 0xa0 }
const VERSION_3 = 2
const ECDSA_WITH_SHA256 = Buffer.from('2a8648ce3d040302', 'hex')
const COMMON_NAME = Buffer.from('550403', 'hex')

// addresses hold the certificate's hash, so it must be good on any clock and for good (4.1.2.5)
const NOT_BEFORE = '700101000000Z'
const NOT_AFTER = '99991231235959Z'

function der (tag: number, ...parts: Uint8Array[]): Buffer {
  const content = Buffer.concat(parts)
  const { length } = content
  const digits = length < 0x100 ? [length] : [length >> 8, length & 0xff]
  const size = length < 0x80 ? digits : [0x80 | digits.length, ...digits]

  return Buffer.concat([Uint8Array.of(tag, ...size), content])
}

/**
 * A new ECDSA P-256 key and a certificate that it has signed, as one PEM text
 */
export function makeCertificate (): string {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const algorithm = der(Tag.sequence, der(Tag.objectId, ECDSA_WITH_SHA256))

  // Firefox refuses two certificates with one issuer and serial number, and a fixed name would tell a scanner what runs here
  const name = der(Tag.sequence, der(Tag.set, der(Tag.sequence, der(Tag.objectId, COMMON_NAME), der(Tag.utf8String, Buffer.from(randomBytes(8).toString('hex'))))))
  const body = der(Tag.sequence,
    der(Tag.version, der(Tag.integer, Uint8Array.of(VERSION_3))),
    der(Tag.integer, Uint8Array.of(1)),
    algorithm,
    name,
    der(Tag.sequence, der(Tag.utcTime, Buffer.from(NOT_BEFORE)), der(Tag.generalizedTime, Buffer.from(NOT_AFTER))),
    name,
    publicKey.export({ type: 'spki', format: 'der' })
  )
  const signature = der(Tag.bitString, Uint8Array.of(0), sign('sha256', body, privateKey))

  return new X509Certificate(der(Tag.sequence, body, algorithm, signature)).toString() + privateKey.export({ type: 'pkcs8', format: 'pem' }).toString()
}
