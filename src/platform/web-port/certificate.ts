import { X509Certificate, createHash, createPrivateKey } from 'node:crypto'
import { unwatchFile, watchFile } from 'node:fs'
import { readFile, rename } from 'node:fs/promises'
import { join } from 'node:path'
import { createSecureContext } from 'node:tls'
import { ListenError, asError, unlessThrown } from '../../base/index.ts'
import { makeFolder, readOrCreate } from '../files.ts'
import { makeCertificate } from './x509.ts'
import type { CertificateFiles, WebPortOwner } from '../web.ts'

const FILE_NAME = 'web-certificate.pem'
const POLL_INTERVAL = 1000

/**
 * How long the second file gets to follow the first
 */
const SETTLE_TIME = 250

type Reporter = Pick<WebPortOwner, 'log' | 'warn'>

export interface Certificate {
  /**
   * Both as PEM
   */
  readonly cert: string
  readonly key: string

  /**
   * The SHA-256 of the certificate, as addresses give it
   */
  readonly hash: Uint8Array
  readonly expires: Date
}

function parse (cert: string, key: string): Certificate {
  const leaf = unlessThrown(() => new X509Certificate(cert))
  const privateKey = unlessThrown(() => createPrivateKey(key))

  if (leaf == null || privateKey == null) {
    throw new Error(leaf == null ? 'there is no certificate in PEM form' : 'there is no private key in PEM form without a passphrase')
  }

  if (!leaf.checkPrivateKey(privateKey)) {
    throw new Error('the key is not the certificate\'s')
  }

  // TLS has objections of its own, as to a short key or a damaged chain
  createSecureContext({ cert, key })

  return { cert, key, hash: createHash('sha256').update(leaf.raw).digest(), expires: new Date(leaf.validTo) }
}

function parseOwn (pem: string): Certificate {
  const { hash, expires } = parse(pem, pem)

  return { cert: new X509Certificate(pem).toString(), key: createPrivateKey(pem).export({ type: 'pkcs8', format: 'pem' }).toString(), hash, expires }
}

function warnIfExpired ({ expires }: Certificate, path: string, advice: string, { warn }: Reporter): void {
  if (expires.getTime() < Date.now()) {
    warn(new ListenError(`the certificate in ${path} expired on ${expires.toISOString().slice(0, 10)}, so browsers may refuse it; ${advice}`))
  }
}

async function readOwn (folder: string, reporter: Reporter): Promise<Certificate> {
  const path = join(folder, FILE_NAME)
  await makeFolder(folder)

  const pem = await readOrCreate(path, makeCertificate())
  const certificate = unlessThrown(() => parseOwn(pem))

  if (certificate != null) {
    warnIfExpired(certificate, path, 'delete the file to get a new one, with a new certhash', reporter)

    return certificate
  }

  await rename(path, `${path}.damaged`)
  reporter.warn(new ListenError(`${path} was damaged, and is set aside as ${FILE_NAME}.damaged; the web port has a new certificate, so give out its new addresses or restore the file`))

  return parseOwn(await readOrCreate(path, makeCertificate()))
}

/**
 * The self-made certificate, which lasts if there is a folder. It never rejects: a node also runs on a disk that is full or read-only.
 */
export async function loadOwnCertificate (folder: string | undefined, reporter: Reporter): Promise<Certificate> {
  const kept = folder == null
    ? undefined
    : await readOwn(folder, reporter).catch((cause: Error) => {
      reporter.warn(new ListenError(`cannot keep the web port's certificate in ${folder} (${cause.message}), so its certhash holds only for this run`, { cause }))
    })

  return kept ?? parseOwn(makeCertificate())
}

/**
 * Rejects with `ListenError`
 */
export async function readCertificateFiles ({ cert, key }: CertificateFiles, reporter: Reporter): Promise<Certificate> {
  try {
    const certificate = parse(await readFile(cert, 'utf8'), await readFile(key, 'utf8'))
    warnIfExpired(certificate, cert, 'renew it', reporter)

    return certificate
  } catch (cause) {
    throw new ListenError(`cannot use the certificate ${cert} with the key ${key}: ${asError(cause).message}`, { cause })
  }
}

/**
 * Calls `use` whenever the files have changed to a good pair. Returns the way to stop.
 */
export function watchCertificateFiles (files: CertificateFiles, reporter: Reporter, use: (certificate: Certificate) => void): () => void {
  const paths = [...new Set([files.cert, files.key])]
  let timer: NodeJS.Timeout | undefined

  const reload = (): void => {
    readCertificateFiles(files, reporter).then(certificate => {
      use(certificate)
      reporter.log('reloaded the certificate %s', files.cert)
    }).catch((cause: Error) => { reporter.warn(new ListenError(`${cause.message}; the web port keeps the one that it had`, { cause })) })
  }
  const onChange = (): void => {
    clearTimeout(timer)
    timer = setTimeout(reload, SETTLE_TIME)
  }

  // polling, unlike the kernel's events, follows a symbolic link that is pointed elsewhere, as certbot's are
  paths.forEach(path => watchFile(path, { interval: POLL_INTERVAL, persistent: false }, onChange))

  return () => {
    clearTimeout(timer)
    paths.forEach(path => { unwatchFile(path, onChange) })
  }
}
