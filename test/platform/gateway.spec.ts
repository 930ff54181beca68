import { expect } from 'aegir/chai'
import { bsdGateway, linuxGateway, windowsGateway } from '../../src/platform/router/gateway.ts'

describe('the default gateway', () => {
  it('is that of the default route with the lowest metric on Linux', () => {
    const route = (destination, gateway, metric, mask): string => `eth0\t${destination}\t${gateway}\t0003\t0\t0\t${metric}\t${mask}\t0\t0\t0   \n`
    const heading = 'Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT\n'
    const table = heading + route('00000000', '0A00000A', 600, '00000000') + route('00000000', '01A8A801', 100, '00000000') + route('00000000', '0A08080A', 0, '00000080')

    expect([table, heading, table + route('00000000', '00000000', 50, '00000000')].map(linuxGateway)).to.deep.equal(['1.168.168.1', undefined, undefined])
  })

  it('is read from route on macOS, unless it is a link', () => {
    const output = (gateway): string => `   route to: default\ndestination: default\n       mask: default\n    gateway: ${gateway}\n  interface: en0\n`

    expect([output('192.168.1.1'), output('link#17'), ''].map(bsdGateway)).to.deep.equal(['192.168.1.1', undefined, undefined])
  })

  it('is read from the active routes on Windows, in any language', () => {
    const output = [
      'Aktive Routen:',
      '     Netzwerkziel    Netzwerkmaske          Gateway    Schnittstelle Metrik',
      '          0.0.0.0          0.0.0.0         10.0.0.1        10.0.0.20     50',
      '          0.0.0.0          0.0.0.0    192.168.178.1   192.168.178.20     25',
      'Ständige Routen:',
      '          0.0.0.0          0.0.0.0      192.168.9.1       1'
    ].join('\r\n')

    expect(windowsGateway(output)).to.equal('192.168.178.1')
  })
})
