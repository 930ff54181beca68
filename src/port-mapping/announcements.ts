import { unlessThrown } from '../base/index.ts'
import { WILDCARD } from '../wire/index.ts'
import { readAddressResponse } from './nat-pmp/messages.ts'
import { readAnnounce } from './pcp/messages.ts'
import type { MappingContext } from './client.ts'
import type { Socket } from '../platform/interface.ts'

const ANNOUNCEMENT_PORT = 5350

/**
 * A router that has restarted or has a new address says so to all hosts, by PCP or NAT-PMP. Every
 * host is in that multicast group. Other programs listen too, so the port is shared, and may not be had.
 */
export async function hearAnnouncements ({ network, log }: MappingContext, onAnnouncement: (sender: string) => void): Promise<Socket | undefined> {
  return network.bindShared?.({ host: WILDCARD[4], port: ANNOUNCEMENT_PORT }, {
    onPacket: (packet, { host }) => {
      if ([readAnnounce, readAddressResponse].some(read => unlessThrown(() => read(packet)) != null)) {
        onAnnouncement(host)
      }
    },
    onError: () => {}
  }).catch((error: unknown) => {
    log('cannot hear the router\'s announcements, so only the next check will show a restart: %e', error)

    return undefined
  })
}
