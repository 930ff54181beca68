import { Registrations } from '../../dtun/internal.ts'
import { DtunFindValue, DtunRegister, DtunRequest, DtunRequestBy, NatEcho, NatEchoRedirect, NatProbeRequest, PROBE_TOKEN_LENGTH, ProxyForward, ProxyForwarded, ProxyGet, ProxyReach, ProxyRegister, ProxyStore, decode, encodeProbe, sameAddress } from '../../wire/index.ts'
import { demand, sameBytes, skip } from './outcome.ts'
import { includes, newRecord } from './record-checks.ts'
import { checkContacts, checkObserved } from './v0-checks.ts'
import type { Check, CheckContext } from './context.ts'
import type { Outcome } from './outcome.ts'
import type { Address, Grant, Statement } from '../../wire/index.ts'

/**
 * For a request that makes the peer ask other nodes in turn
 */
const LOOKUP_PATIENCE = 8
const PROBE_ROUNDS = 2

/**
 * `ask` has the peer send a probe with this token to our address, which it returns
 */
async function awaitProbe (context: CheckContext, ask: (token: Uint8Array) => Promise<Address>): Promise<Outcome | undefined> {
  const { pace, peer } = context.setting
  const speaker = await context.extended()
  const token = context.randomBytes(PROBE_TOKEN_LENGTH)
  let source: Address | undefined
  let translated = false

  speaker.arrivals.on(({ packet, from }) => { source = sameBytes(packet, encodeProbe(token)) ? from : source })

  for (let round = 0; round < PROBE_ROUNDS; round++) {
    translated = !speaker.isAt(await ask(token))

    if (source == null) {
      await pace.rest()
    }

    if (source != null) {
      demand(!sameAddress(source, peer.address), 'the probe came from the port that we asked, and so would pass any NAT')
      return
    }
  }

  demand(translated, 'no probe arrived; it was not sent, or a firewall dropped it')

  return skip('it replied, but no probe can be expected through our NAT')
}

function judgeGrant (grant?: Grant): Outcome | undefined {
  demand(grant != null, 'the reply has no grant')

  if (grant.status !== 'accepted') {
    return skip(`the peer gives us no lease: ${grant.status}`)
  }

  demand(grant.lifetime > 0, 'it granted a lease with no lifetime')
}

/**
 * A rendezvous passes signals on unread, so any bytes will do
 */
function opaqueSignal (context: CheckContext): Statement {
  return { fields: context.randomBytes(48), signature: context.randomBytes(64) }
}

function sameSignal (a: Statement | undefined, b: Statement): boolean {
  return sameBytes(a?.fields, b.fields) && sameBytes(a?.signature, b.signature)
}

export const REACH_CHECKS: Check[] = [{
  name: 'nat-redirect',
  claim: 'NatEchoRedirect gets a reply, and a probe from another port',
  run: async context => awaitProbe(context, async helperToken => {
    const speaker = await context.extended()
    const { observed } = await speaker.ask(NatEchoRedirect, { helperToken, strangerToken: context.randomBytes(PROBE_TOKEN_LENGTH), confirm: false })
    checkObserved(speaker, observed)

    return observed
  })
}, {
  name: 'nat-probe',
  claim: 'NatProbeRequest has a probe sent to its target',
  needs: 'nat-echo',
  run: async context => awaitProbe(context, async token => {
    const speaker = await context.extended()
    const { observed } = await speaker.ask(NatEcho, {})
    await speaker.ask(NatProbeRequest, { target: observed, token })

    return observed
  })
}, {
  name: 'dtun-register',
  claim: 'DtunRegister gets a lease',
  needs: 'channel-request',
  async run (context) {
    const channel = await context.channel()
    const registration = Registrations.sign(channel.speaker, channel.speaker.id, { outside: channel.observed, open: [], proxies: [] })

    return judgeGrant((await channel.ask(DtunRegister, { registration })).grant)
  }
}, {
  name: 'dtun-find-value',
  claim: 'DtunFindValue returns the registration as it was signed',
  needs: 'dtun-register',
  async run (context) {
    const { id } = await context.extended()
    const { registration, closest } = await (await context.extended('caller')).ask(DtunFindValue, { target: id, family: context.family })

    demand(registration != null && Registrations.open(context.setting.platform, id, id, registration) != null, 'the registration is missing or altered')
    checkContacts(context, closest)
  }
}, {
  name: 'dtun-request',
  claim: 'a call is passed to the registered node, and its answer back',
  needs: 'dtun-register',
  async run (context) {
    const [callee, caller] = [await context.channel(), await context.channel('caller')]
    const [call, answer] = [opaqueSignal(context), opaqueSignal(context)]
    let passed = false

    const off = callee.serve(DtunRequestBy, ({ caller: id, observed, signal }) => {
      passed = id === caller.speaker.id && sameAddress(observed, caller.observed) && sameSignal(signal, call)

      return { signal: answer }
    })
    const reply = await caller.ask(DtunRequest, { target: callee.speaker.id, signal: call }, LOOKUP_PATIENCE).finally(off)

    demand(passed, 'the call did not arrive with the caller\'s ID, address and signal')
    demand(reply.answer != null && sameSignal(reply.answer.signal, answer) && sameAddress(reply.answer.observed, callee.observed), 'the answer did not come back with the callee\'s address and signal')
  }
}, {
  name: 'proxy-register',
  claim: 'ProxyRegister gets a lease',
  needs: 'channel-request',
  run: async context => judgeGrant((await (await context.channel()).ask(ProxyRegister, {})).grant)
}, {
  name: 'proxy-forward',
  claim: 'packets are relayed to and from a client, unchanged',
  needs: 'proxy-register',
  async run (context) {
    const [client, other] = [await context.channel(), await context.channel('caller')]

    for (const [from, to] of [[other, client], [client, other]]) {
      const packet = context.randomBytes(200)
      const forwarded = await to.until({
        send: () => { from.send(ProxyForward, { to: to.speaker.id, packet }) },
        match: ({ code, data }) => code === ProxyForwarded.code ? decode(ProxyForwarded.body, data) : undefined
      })

      demand(forwarded != null, `nothing was relayed ${to === client ? 'to' : 'from'} the client`)
      demand(forwarded.from === from.speaker.id && sameBytes(forwarded.packet, packet), 'the packet or its sender was changed')
    }
  }
}, {
  name: 'proxy-reach',
  claim: 'ProxyReach gives the address of a peer that the proxy can reach',
  needs: 'proxy-forward',
  async run (context) {
    const other = await context.channel('caller')
    const { address } = await (await context.channel()).ask(ProxyReach, { target: other.speaker.id }, LOOKUP_PATIENCE)

    demand(address != null && sameAddress(address, other.observed), 'it did not name a peer that it has a channel to')
  }
}, {
  name: 'proxy-records',
  claim: 'ProxyGet finds what ProxyStore put',
  needs: 'proxy-register',
  async run (context) {
    const [channel, record] = [await context.channel(), await newRecord(context)]
    const { replicas } = await channel.ask(ProxyStore, record, LOOKUP_PATIENCE)

    if (replicas === 0) {
      return skip('the proxy found no node to store on')
    }

    demand(includes((await channel.ask(ProxyGet, { keyId: record.keyId, publisher: undefined, quorum: 1 }, LOOKUP_PATIENCE)).records, record), 'the record is not in the reply')
  }
}]
