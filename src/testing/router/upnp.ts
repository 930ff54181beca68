/**
 * The router's side of UPnP: an Internet Gateway Device of version 1
 */

import { sameAddress } from '../../wire/index.ts'
import type { RouterState } from './pcp.ts'
import type { HttpRequest, HttpResponse } from '../../platform/interface.ts'

export const UPNP_PORT = 5000

const DEVICE = 'urn:schemas-upnp-org:device:InternetGatewayDevice:1'
const SERVICE = 'urn:schemas-upnp-org:service:WANIPConnection:1'
const DESCRIPTION = `<?xml version="1.0"?><root><device><deviceType>${DEVICE}</deviceType><serviceList><service><serviceType>${SERVICE}</serviceType><controlURL>/control</controlURL></service></serviceList></device></root>`
const FAULTS = { 401: 'Invalid Action', 606: 'Action not authorized', 714: 'NoSuchEntryInArray', 718: 'ConflictInMappingEntry' }

function envelope (status: number, content: string): HttpResponse {
  return { status, body: `<?xml version="1.0"?><s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>${content}</s:Body></s:Envelope>` }
}

function elements (fields: object): string {
  return Object.entries(fields).map(([name, value]) => `<${name}>${String(value)}</${name}>`).join('')
}

export function answerSearch (request: Buffer, lanIp: string): Buffer | undefined {
  const text = request.toString()

  return text.startsWith('M-SEARCH * ') && text.includes(DEVICE) ? Buffer.from(`HTTP/1.1 200 OK\r\nST: ${DEVICE}\r\nLOCATION: http://${lanIp}:${UPNP_PORT}/description.xml\r\n\r\n`) : undefined
}

/**
 * Returns the results, or the code of a fault
 */
function perform ({ mappings, outsideIp }: RouterState, action: string | undefined, { from, body = '' }: HttpRequest): object | keyof typeof FAULTS {
  const field = (name: string): string => new RegExp(`<${name}>([^<]*)`).exec(body)?.[1] ?? ''
  const outsidePort = Number(field('NewExternalPort'))
  const inside = { host: field('NewInternalClient'), port: Number(field('NewInternalPort')) }
  const existing = mappings.at(outsidePort)

  switch (action) {
    case 'GetExternalIPAddress':
      return { NewExternalIPAddress: outsideIp }
    case 'GetSpecificPortMappingEntry':
      return existing === undefined ? 714 : { NewInternalPort: existing.inside.port, NewInternalClient: existing.inside.host }
    case 'DeletePortMapping':
      if (existing === undefined) {
        return 714
      }

      mappings.remove(existing)

      return {}
    case 'AddPortMapping':
      if (inside.host !== from) {
        return 606
      }

      if (existing === undefined ? !mappings.isFree(outsidePort) : !sameAddress(existing.inside, inside)) {
        return 718
      }

      mappings.set({ outsidePort, inside, protocol: 'upnp' }, field('NewLeaseDuration') === '0' ? Infinity : Number(field('NewLeaseDuration')))

      return {}
    default:
      return 401
  }
}

export function answerHttp (router: RouterState, request: HttpRequest): HttpResponse {
  if (request.path !== '/control') {
    return request.path === '/description.xml' ? { status: 200, body: DESCRIPTION } : { status: 404, body: '' }
  }

  const action = /#(\w+)"$/.exec(request.headers?.SOAPAction ?? '')?.[1]
  const outcome = perform(router, action, request)

  return typeof outcome === 'number'
    ? envelope(500, `<s:Fault><detail><UPnPError>${elements({ errorCode: outcome, errorDescription: FAULTS[outcome] })}</UPnPError></detail></s:Fault>`)
    : envelope(200, `<u:${action}Response xmlns:u="${SERVICE}">${elements(outcome)}</u:${action}Response>`)
}
