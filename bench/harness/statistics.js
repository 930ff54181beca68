export const sum = values => values.reduce((total, value) => total + value, 0)

/**
 * Interpolates between the two nearest samples
 *
 * @param {number[]} values
 * @param {number} share
 */
export function quantile (values, share) {
  const sorted = values.toSorted((a, b) => a - b)
  const place = (sorted.length - 1) * share
  const below = sorted[Math.floor(place)]

  return below + (sorted[Math.ceil(place)] - below) * (place % 1)
}

export const median = values => quantile(values, 0.5)

/**
 * The least-squares line through the points, as a function
 *
 * @param {number[]} xs
 * @param {number[]} ys
 */
export function fitLine (xs, ys) {
  const [meanX, meanY] = [xs, ys].map(values => sum(values) / values.length)
  const slope = sum(xs.map((x, i) => (x - meanX) * (ys[i] - meanY))) / sum(xs.map(x => (x - meanX) ** 2))

  return x => meanY + slope * (x - meanX)
}
