/**
 * A model of tesseras-dht 0.1.0, faults included, written from its wire format
 * and from captured packets. It shares no code with the endpoint, so that a
 * mistake there cannot cancel out here.
 */

import { createHash, createPrivateKey, createPublicKey, sign, verify } from 'node:crypto'

const ZERO = '00'.repeat(32)
const UNFINISHED = [0x13, 0x14, 0x25, 0x26, 0x27, 0x28, 0x29, 0x2a, 0x81, 0x83, 0x84, 0x85, 0x86, 0x87, 0x88, 0x89]
const KNOWN = [0x01, 0x02, 0x03, 0x11, 0x12, 0x21, 0x22, 0x23, 0x24, 0x41, 0x42, 0x43, 0x44, 0x45, 0x46, 0x47, 0x82, 0x90]

const sha256 = (data): Buffer => createHash('sha256').update(data).digest()
const hex = (text: string): Buffer => Buffer.from(text, 'hex')
const u16 = (value: number): Buffer => Buffer.from([value >> 8, value & 0xff])
const ip = (host: string): Buffer => Buffer.from(host.split('.').map(Number))
const distance = (a: string, b: string): bigint => BigInt(`0x${a}`) ^ BigInt(`0x${b}`)

export class RustNode {
  readonly id: string
  readonly table = new Map<string, { host: string, port: number }>()
  readonly datagrams: Array<{ from: string, data: Buffer }> = []
  readonly bannedUntil = new Map<string, number>()

  /**
   * What it must never be sent: exchanges that it leaves unfinished, and packets of another kind
   */
  readonly forbidden: string[] = []
  rateLimited = 0
  address!: { host: string, port: number }

  /**
   * Lets a test make it wrong in one more way: gets `{ code, body, destination }`, and returns what to send
   */
  tamper = (message: any): any => message

  /**
   * The checks that a test has turned off
   */
  readonly lax = new Set<'signature' | 'destination' | 'publisher' | 'length'>()
  private readonly platform
  private readonly key
  private readonly storage = new Map<string, Array<{ value: Buffer, publisher: string, unique: boolean, expires: number }>>()
  private readonly buckets = new Map<string, { tokens: number, at: number }>()
  private readonly fragments = new Map<string, Buffer[]>()
  private readonly pending = new Map<string, (body?: Buffer) => void>()
  private unacknowledged: Array<{ to: string, at: number }> = []
  private socket
  private sweep

  constructor (platform, seed: string) {
    this.platform = platform
    this.key = createPrivateKey({ key: Buffer.concat([hex('302e020100300506032b657004220420'), sha256(seed)]), format: 'der', type: 'pkcs8' })
    this.id = createPublicKey(this.key).export({ format: 'der', type: 'spki' }).subarray(-32).toString('hex')
  }

  static async start (platform, host: string, seed: string): Promise<RustNode> {
    const node = new RustNode(platform, seed)
    node.socket = await platform.network.bind({ host, port: 0 }, { onPacket: (packet, from) => { node.receive(Buffer.from(packet), from) }, onError: () => {} })
    node.address = node.socket.address
    node.planSweep()

    return node
  }

  get bootstrap (): string[] {
    return [`${this.address.host}:${this.address.port}`]
  }

  async stop (): Promise<void> {
    this.sweep.cancel()
    this.pending.forEach(end => { end() })
    await this.socket.close()
  }

  /**
   * One question to one node. Whom the answer names is taken on trust, and never asked.
   */
  async join (address): Promise<void> {
    const question = Buffer.concat([hex(this.id), u16(1), u16(0)])

    await Promise.all([this.ask(0x43, ZERO, address, question), this.ask(0x23, ZERO, address, question)])
  }

  /**
   * Keeps a copy, and sends one to each of the closest nodes that it already knows
   */
  put (key, value, ttl = 300, unique = false): void {
    const place = sha256(key)

    this.store(place.toString('hex'), Buffer.from(value), this.id, ttl, unique)

    for (const [id, address] of this.closest(place.toString('hex'), 10)) {
      this.send(0x47, id, address, this.storeBody(key, value, ttl, unique))
      this.unacknowledged.push({ to: `${address.host}:${address.port}`, at: this.platform.clock.now() })
    }
  }

  storeBody (key, value, ttl = 300, unique = false, publisher = this.id): Buffer {
    return Buffer.concat([sha256(key), hex(publisher), u16(key.length), u16(value.length), u16(ttl), Buffer.from([Number(unique), 0]), Buffer.from(key), Buffer.from(value)])
  }

  hasBanned (address: string): boolean {
    return (this.bannedUntil.get(address) ?? -Infinity) > this.platform.clock.now()
  }

  held (key): string[] {
    return this.values(sha256(key).toString('hex')).map(({ value }) => value.toString())
  }

  /**
   * It reads a reply's flag at offset 40, and so cannot read its own kind's
   */
  async get (key): Promise<string | undefined> {
    const asked = new Set<string>()
    let found: string | undefined = this.held(key)[0]

    while (found == null) {
      const next = this.closest(sha256(key).toString('hex'), 10).filter(([id]) => !asked.has(id))

      if (next.length === 0) {
        break
      }

      next.forEach(([id]) => asked.add(id))
      found = (await Promise.all(next.map(async ([, address]) => this.findValue(key, address)))).find(value => value != null)
    }

    return found
  }

  async findValue (key, address): Promise<string | undefined> {
    const reply = await this.ask(0x45, ZERO, address, Buffer.concat([sha256(key), u16(1), u16(key.length), Buffer.alloc(4), Buffer.from(key)]))

    return reply?.[40] === 0xa1 ? reply.subarray(44).toString() : undefined
  }

  sendDatagram (id: string, data: Buffer): void {
    const total = Math.max(1, Math.ceil(data.length / 896))

    for (let index = 0; index < total; index++) {
      this.send(0x01, id, this.table.get(id), Buffer.concat([u16(total), u16(index), data.subarray(index * 896, (index + 1) * 896)]))
    }
  }

  async ask (code: number, id: string, address, body: Buffer = Buffer.alloc(0)): Promise<Buffer | undefined> {
    const nonce = Buffer.from(this.platform.random.bytes(4))

    return new Promise(resolve => {
      const timer = this.platform.clock.after(3000, () => { end() })
      const end = (reply?: Buffer): void => {
        timer.cancel()
        this.pending.delete(nonce.toString('hex'))
        resolve(reply)
      }

      this.pending.set(nonce.toString('hex'), end)
      this.send(code, id, address, Buffer.concat([nonce, body]))
    })
  }

  packet (code: number, destination: string, body: Buffer, flags = 0): Buffer {
    const signed = Buffer.concat([Buffer.from([0x7e, 0x55, 0, code]), u16(72 + body.length), u16(flags), hex(this.id), hex(destination), body])

    return Buffer.concat([signed, sign(null, signed, this.key)])
  }

  send (code: number, destination: string, address, body: Buffer): void {
    const message = this.tamper({ code, destination, body })

    if (message != null) {
      this.socket.send(message.packet ?? this.packet(message.code, message.destination, message.body, message.flags), address)
    }
  }

  /**
   * No Store is ever acknowledged, and one that is 5 to 10 s old at a sweep counts as a failure of the node that it went to
   */
  private planSweep (): void {
    this.sweep = this.platform.clock.after(30_000, () => {
      const now = this.platform.clock.now()
      const failed = this.unacknowledged.filter(({ at }) => now - at >= 5_000 && now - at < 10_000).map(({ to }) => to)

      failed.filter(address => failed.filter(other => other === address).length >= 3).forEach(address => this.bannedUntil.set(address, now + 3 * 3_600_000))
      this.unacknowledged = []
      this.planSweep()
    })
  }

  private admits (host: string): boolean {
    const now = this.platform.clock.now()
    const { tokens: before, at } = this.buckets.get(host) ?? { tokens: 100, at: now }
    const tokens = Math.min(100, before + (now - at) * 50 / 1000)

    this.buckets.set(host, { tokens: tokens < 1 ? tokens : tokens - 1, at: now })
    this.rateLimited += Number(tokens < 1)

    return tokens >= 1
  }

  private receive (packet: Buffer, from): void {
    if (packet[0] !== 0x7e || UNFINISHED.includes(packet[3])) {
      this.forbidden.push(packet[0] === 0x7e ? `0x${packet[3].toString(16)}` : `kind ${packet[0]}`)
      return
    }

    if (!this.admits(from.host) || this.hasBanned(`${from.host}:${from.port}`) || packet.length > 4096 || packet.length < 136 || !KNOWN.includes(packet[3])) {
      return
    }

    const signed = packet.subarray(0, -64)
    const sender = createPublicKey({ key: Buffer.concat([hex('302a300506032b6570032100'), packet.subarray(8, 40)]), format: 'der', type: 'spki' })

    if ((this.lax.has('length') || packet.readUInt16BE(4) === signed.length) && (this.lax.has('signature') || verify(null, signed, sender, packet.subarray(-64)))) {
      this.handle(packet[3], packet.toString('hex', 8, 40), this.lax.has('destination') || packet.toString('hex', 40, 72) === this.id, signed.subarray(72), from)
    }
  }

  private handle (code: number, source: string, forUs: boolean, body: Buffer, from): void {
    const nonce = body.subarray(0, 4)
    const reply = (code: number, ...parts: Buffer[]): void => { this.send(code, source, from, Buffer.concat([nonce, ...parts])) }

    if ([0x41, 0x43, 0x44, 0x45].includes(code)) {
      this.table.set(source, from)
    }

    switch (code) {
      case 0x01: return this.handleFragment(source, body)
      case 0x02: return reply(0x03, body.subarray(4, 8))
      case 0x11: return reply(0x12, u16(1), u16(from.port), ip(from.host), Buffer.alloc(12))
      case 0x21: return reply(0x42)
      case 0x41: return forUs ? reply(0x42) : undefined
      case 0x23:
      case 0x43: return reply(code + 1, body.subarray(4, 36), this.contacts(body.toString('hex', 4, 36)))
      case 0x45: return reply(0x46, ...this.valueReply(body))
      case 0x47: return forUs ? this.handleStore(source, body) : undefined
      default: return this.handleReply(code, body)
    }
  }

  private handleReply (code: number, body: Buffer): void {
    const end = this.pending.get(body.toString('hex', 0, 4))
    const list = code === 0x44 ? body.subarray(36) : body.subarray(44)

    if (end == null || (code === 0x46 && body[40] === 0)) {
      return
    }

    const count = code === 0x44 || (code === 0x46 && body[40] === 0xa0) ? list[2] : 0

    for (let i = 0, at = 4; i < count; i++, at += 40) {
      this.table.set(list.toString('hex', at + 8, at + 40), { host: list.subarray(at + 4, at + 8).join('.'), port: list.readUInt16BE(at) })
    }

    this.table.delete(this.id)
    end(body)
  }

  /**
   * The key's first value only, with index, total and flag written over the target
   */
  private valueReply (question: Buffer): Buffer[] {
    const place = question.toString('hex', 4, 36)
    const [first] = this.values(place)
    const head = Buffer.concat([hex(place), Buffer.alloc(8)])
    head.set([0, 0, 0, first == null ? 0 : 1, first == null ? 0xa0 : 0xa1, 0, 0, 0], 20)

    return [head, first?.value ?? this.contacts(place)]
  }

  private handleStore (source: string, body: Buffer): void {
    const start = 72 + body.readUInt16BE(64)

    if (body.toString('hex', 32, 64) === source || this.lax.has('publisher')) {
      this.store(body.toString('hex', 0, 32), Buffer.from(body.subarray(start, start + body.readUInt16BE(66))), source, body.readUInt16BE(68), body[70] === 1)
    }
  }

  /**
   * Anyone's TTL 0 deletes everything, and the first `unique` publisher owns the key
   */
  private store (place: string, value: Buffer, publisher: string, ttl: number, unique: boolean): void {
    const values = this.values(place)

    if (ttl === 0) {
      this.storage.delete(place)
    } else if (!values.some(other => other.unique && other.publisher !== publisher)) {
      this.storage.set(place, [...values.filter(other => !unique && !other.value.equals(value)), { value, publisher, unique, expires: this.platform.clock.now() + 1000 * ttl }])
    }
  }

  private handleFragment (source: string, body: Buffer): void {
    const parts = this.fragments.get(source) ?? []
    const total = body.readUInt16BE(0)
    parts[body.readUInt16BE(2)] = body.subarray(4)
    this.fragments.set(source, parts)

    if (total <= 10 && parts.filter(part => part != null).length === total) {
      this.fragments.delete(source)
      this.datagrams.push({ from: source, data: Buffer.concat(parts) })
    }
  }

  private values (place: string): Array<{ value: Buffer, publisher: string, unique: boolean, expires: number }> {
    return this.storage.get(place)?.filter(({ expires }) => expires > this.platform.clock.now()) ?? []
  }

  private closest (target: string, count: number): Array<[string, { host: string, port: number }]> {
    return [...this.table].sort(([a], [b]) => distance(a, target) < distance(b, target) ? -1 : 1).slice(0, count)
  }

  /**
   * The asker is among them
   */
  private contacts (target: string): Buffer {
    const closest = this.closest(target, 20)

    return Buffer.concat([u16(1), Buffer.from([closest.length, 0]), ...closest.flatMap(([id, { host, port }]) => [u16(port), u16(0), ip(host), hex(id)])])
  }
}
