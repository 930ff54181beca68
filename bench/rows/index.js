import { busy } from './busy.js'
import { dial, dialById } from './dials.js'
import { churn, delay, healthy, healthy30, memory } from './records.js'
import { moreBytes, moreRecords, moreStreams, scale, stall } from './scale.js'
import { operations, relay, requests, webPort } from './solo.js'
import { lossy, mtu, mtuSegmented, mtuSmall, stream, streamSmall } from './streams.js'

export const ROWS = [
  churn, healthy, healthy30, delay, stream, streamSmall, mtu, mtuSmall, mtuSegmented, lossy, dial, dialById, memory,
  relay, webPort, requests, operations, moreRecords, moreStreams, moreBytes, stall, busy, scale
]
