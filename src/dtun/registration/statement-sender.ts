import { equals } from '../../base/index.ts'
import { DtunRegister, DtunRenew } from '../../wire/index.ts'
import type { Channel, Endpoint } from '../../endpoint/internal.ts'
import type { LeaseAnswer } from '../../lease/lease.ts'
import type { ContactList, LeaseClaim, Statement } from '../../wire/index.ts'

const ATTEMPTS = 4

export interface RendezvousAnswer extends LeaseAnswer {
  /**
   * The nodes closest to us that it knows, unless it has told us of them already
   */
  readonly neighbours: ContactList[]
}

/**
 * Gets our registration to a rendezvous. One that has it already gets a renewal, in a third of the bytes.
 */
export class StatementSender {
  private readonly rpc: Endpoint['rpc']

  /**
   * What each rendezvous that takes renewals holds, and the tag of the neighbours that it last named
   */
  private readonly sent = new WeakMap<Channel, { readonly fields: Uint8Array, readonly tag: number }>()

  constructor ({ rpc }: Endpoint) {
    this.rpc = rpc
  }

  async send (channel: Channel, registration: Statement, claim: LeaseClaim): Promise<RendezvousAnswer> {
    // a copy, or it would keep the writer's whole pool alive
    const fields = new Uint8Array(registration.fields)
    const sent = this.sent.get(channel)

    // if this fails, the rendezvous may have restarted as a release that takes no renewals
    this.sent.delete(channel)

    if (sent != null && equals(sent.fields, fields)) {
      const { body: { grant, news } } = await this.rpc.request(DtunRenew, channel, { tag: sent.tag, ...claim }, { attempts: ATTEMPTS })

      if (grant != null) {
        this.sent.set(channel, { fields, tag: news?.tag ?? sent.tag })

        return { grant, adaptive: true, neighbours: news?.neighbours ?? [] }
      }
    }

    const { body: { closest, ...answer } } = await this.rpc.request(DtunRegister, channel, { registration, ...claim }, { attempts: ATTEMPTS })

    if (answer.adaptive === true && answer.grant.status === 'accepted') {
      this.sent.set(channel, { fields, tag: 0 })
    }

    return { ...answer, neighbours: [closest] }
  }
}
