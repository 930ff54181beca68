import { openWebRtcPort } from '../webrtc/port.ts'
import { WebSocketAcceptor } from '../websocket/acceptor.ts'
import { WebAdmission } from './admission.ts'
import { loadOwnCertificate, readCertificateFiles, watchCertificateFiles } from './certificate.ts'
import { TcpListener } from './tcp-listener.ts'
import type { WebAddress } from '../../wire/index.ts'
import type { WebPort, WebPortOwner, WebPortSettings } from '../web.ts'

/**
 * Puts the parts of a web port together. Rejects with `ListenError`.
 */
export async function openWebPort (settings: WebPortSettings, owner: WebPortOwner): Promise<WebPort> {
  const { tls, reverseProxies } = settings
  const own = await loadOwnCertificate(settings.dataDir, owner)
  const given = typeof tls === 'object' ? await readCertificateFiles(tls, owner) : undefined
  const admission = new WebAdmission(settings, owner)
  const webRtc = await openWebRtcPort(settings, { owner, admission, certificate: own })
  const webSockets = new WebSocketAcceptor({ owner, admission, certificate: tls === false ? undefined : given ?? own })
  const listener = new TcpListener({ admission, reverseProxies, protocols: webRtc == null ? [webSockets] : [webSockets, webRtc] })
  const stopWatching = typeof tls === 'object' ? watchCertificateFiles(tls, owner, certificate => { webSockets.use(certificate) }) : undefined
  const addresses: WebAddress[] = []

  const close = async (): Promise<void> => {
    stopWatching?.()
    await Promise.all([webSockets.close(), webRtc?.close()])
    await listener.close()
  }

  try {
    for (const wanted of settings.listen) {
      const bound = await listener.listen(wanted)

      // a given certificate is renewed, so its hash would not last
      addresses.push({ ...bound, scheme: tls === false ? 'ws' : 'wss', certHash: tls === true ? own.hash : undefined })
      addresses.push(...await webRtc?.listen(bound) ?? [])
      owner.log('the web port listens on TCP %a', bound)
    }
  } catch (error) {
    await close()
    throw error
  }

  return { addresses: () => addresses, close }
}
