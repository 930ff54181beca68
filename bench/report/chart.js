import { format, verdicts } from './verdicts.js'

const WIDTH = 980
const [LEFT, RIGHT, TOP, LINE] = [470, 870, 64, 26]
const COLORS = { met: '#2a7ab0', missed: '#d1600f' }

const text = (x, y, anchor, content, more = '') => `<text x="${x}" y="${y}" text-anchor="${anchor}" ${more}>${content}</text>`
const upright = (x, from, to, stroke, width = 1) => `<line x1="${x}" x2="${x}" y1="${from}" y2="${to}" stroke="${stroke}" stroke-width="${width}"/>`

// Each ratio to a peer as "times as fast", so that right is better on every line
export function chart (results) {
  const bars = verdicts(results).filter(({ row, ratio }) => !row.solo && ratio > 0 && Number.isFinite(ratio)).map(({ row, measure, to, ratio, atMost, atLeast, verdict }) => ({
    label: `${row.title}${row.measures[measure].higher ? '' : `: ${measure}`}, against ${to}`,
    speed: row.measures[measure].higher ? ratio : 1 / ratio,
    target: atLeast ?? 1 / atMost,
    verdict
  }))
  const logs = bars.flatMap(({ speed, target }) => [speed, target]).map(Math.log10)
  const [low, high] = [Math.floor(Math.min(-1, ...logs)), Math.ceil(Math.max(1, ...logs))]
  const x = value => Math.round(LEFT + (RIGHT - LEFT) * (Math.log10(value) - low) / (high - low))
  const bottom = TOP + bars.length * LINE

  const grid = Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i)).flatMap(value => [
    upright(x(value), TOP, bottom, value === 1 ? '#555' : '#ddd'),
    text(x(value), bottom + 18, 'middle', `${format(value)}×`)
  ])

  const marks = bars.flatMap(({ label, speed, target, verdict }, i) => {
    const y = TOP + i * LINE

    return [
      text(LEFT - 12, y + 17, 'end', label),
      `<rect x="${Math.min(x(1), x(speed))}" y="${y + 6}" width="${Math.max(1, Math.abs(x(speed) - x(1)))}" height="14" fill="${COLORS[verdict]}"/>`,
      upright(x(target), y + 2, y + LINE - 2, '#000', 2),
      text(RIGHT + 8, y + 17, 'start', `${format(speed)}×${verdict === 'met' ? '' : ' missed'}`, `fill="${COLORS[verdict]}"`)
    ]
  })

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 32}" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#222">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(16, 26, 'start', 'How many times as fast as the peer', 'font-size="16" font-weight="bold"'),
    text(16, 46, 'start', 'Medians on a logarithmic scale. Right of 1× we are faster. The black tick is the target.'),
    ...grid,
    ...marks,
    '</svg>\n'
  ].join('\n')
}
