/**
 * The parts of UPnP that port mapping needs: the SSDP search, the device description, and SOAP calls
 */

import { fromText, unlessThrown } from '../../base/index.ts'
import { BadAnswerError } from '../errors.ts'
import { textsOf, valueOf } from './xml.ts'
import type { HttpRequest, HttpResponse } from '../../platform/interface.ts'
import type { Address } from '../../wire/index.ts'

export const SSDP_GROUP: Address = { host: '239.255.255.250', port: 1900 }

const MAX_SSDP_LENGTH = 2048
const MAX_URL_LENGTH = 512
const MAX_SERVICES = 4

/**
 * A device of version 2 answers for version 1 too
 */
const GATEWAY_DEVICE = 'urn:schemas-upnp-org:device:InternetGatewayDevice:1'
const CONNECTION_SERVICE = /^urn:schemas-upnp-org:service:WAN(?:IP|PPP)Connection:[12]$/

/**
 * A URL on the gateway
 */
export type GatewayUrl = Pick<HttpRequest, 'to' | 'path'>

export interface ConnectionService {
  readonly type: string
  readonly control: GatewayUrl
}

/**
 * The gateway has understood a call, and refuses it
 */
export class SoapFaultError extends Error {
  static name = 'SoapFaultError'
  name = 'SoapFaultError'
  readonly code: number

  constructor (action: string, code: number, description = '') {
    super(`${action} was refused with ${code}${/^[\w ]{1,60}$/.test(description) ? ` ${description}` : ''}`)
    this.code = code
  }
}

export function encodeSearch (): Uint8Array {
  return fromText(`M-SEARCH * HTTP/1.1\r\nHOST: ${SSDP_GROUP.host}:${SSDP_GROUP.port}\r\nMAN: "ssdp:discover"\r\nMX: 1\r\nST: ${GATEWAY_DEVICE}\r\n\r\n`)
}

/**
 * Whoever can choose a URL could otherwise have us send requests to any host that we reach
 */
function gatewayUrl (text: string, gateway: string, base?: GatewayUrl): GatewayUrl {
  const url = text.length > MAX_URL_LENGTH ? undefined : unlessThrown(() => new URL(text, base == null ? undefined : `http://${gateway}:${base.to.port}${base.path}`))

  if (url?.protocol !== 'http:' || url.hostname !== gateway || url.port === '0') {
    throw new BadAnswerError('an answer that names a URL which is not plain HTTP on the gateway')
  }

  return { to: { host: gateway, port: url.port === '' ? 80 : Number(url.port) }, path: url.pathname + url.search }
}

/**
 * Returns where the gateway's description is, or `undefined` if another of its devices has answered
 */
export function readSearchResponse (packet: Uint8Array, gateway: string): GatewayUrl | undefined {
  const [status, ...lines] = packet.length > MAX_SSDP_LENGTH ? [''] : new TextDecoder().decode(packet).split(/\r?\n/)
  const header = (name: string): string | undefined => lines.find(line => line.toLowerCase().startsWith(`${name}:`))?.slice(name.length + 1).trim()
  const location = header('location')

  if (!/^HTTP\/1\.[01] 200\b/.test(status) || location == null) {
    throw new BadAnswerError(`a malformed answer of ${packet.length} bytes`)
  }

  return header('st')?.includes(':InternetGatewayDevice:') === true ? gatewayUrl(location, gateway) : undefined
}

/**
 * The services that can map a port. A router may list one for each kind of uplink, with only one of them connected.
 */
export function readDescription ({ status, body }: HttpResponse, location: GatewayUrl): ConnectionService[] {
  if (status !== 200) {
    throw new BadAnswerError(`HTTP status ${status} for its description`)
  }

  const { host } = location.to
  const stated = valueOf(body, 'URLBase') ?? ''
  const base = stated === '' ? location : gatewayUrl(stated, host)
  const services = textsOf(body, 'service').flatMap(service => {
    const [type = '', url] = [valueOf(service, 'serviceType'), valueOf(service, 'controlURL')]

    return CONNECTION_SERVICE.test(type) && url != null ? [{ type, url }] : []
  })

  if (services.length === 0) {
    throw new BadAnswerError('a description with no service that maps ports')
  }

  return services.slice(0, MAX_SERVICES).map(({ type, url }) => ({ type, control: gatewayUrl(url, host, base) }))
}

/**
 * Routers depend on the order of `fields`. None of the values needs escaping.
 */
export function encodeCall ({ type, control }: ConnectionService, action: string, fields: Record<string, string | number>): GatewayUrl & Pick<HttpRequest, 'headers' | 'body'> {
  const content = Object.entries(fields).map(([name, value]) => `<${name}>${value}</${name}>`).join('')

  return {
    ...control,
    headers: { 'Content-Type': 'text/xml; charset="utf-8"', SOAPAction: `"${type}#${action}"` },
    body: '<?xml version="1.0"?>\r\n<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" s:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/">' +
      `<s:Body><u:${action} xmlns:u="${type}">${content}</u:${action}></s:Body></s:Envelope>\r\n`
  }
}

/**
 * Returns the XML of the results, for `valueOf`
 */
export function readCallResponse ({ status, body }: HttpResponse, action: string): string {
  const [results] = textsOf(body, `${action}Response`)
  const code = valueOf(body, 'errorCode') ?? ''

  if (/^\d{3}$/.test(code)) {
    throw new SoapFaultError(action, Number(code), valueOf(body, 'errorDescription'))
  }

  if (status !== 200 || results == null) {
    throw new BadAnswerError(`a malformed answer to ${action}, with HTTP status ${status}`)
  }

  return results
}
