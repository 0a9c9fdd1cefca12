// Draws the spectrum from columns of bins. All that depends on pixels is done here, so that the
// live dashboard and the self-contained page, which has no server, behave alike.

const LOG_FLOOR = 0.5  // of the smallest value: below the axis, where an empty bin is drawn
const LABEL_PX = 14
const CROWDED_PX = 4
const NUDGE_PX = 6
const ASK_MS = 60

/** Conversions between bins and the x axis, for one trace. */
function axisFor({offset, slope}, byMass) {
  if (!byMass) return {toX: (bins) => bins, toBins: (x) => x}
  return {
    toX: (bins) => (bins - offset) * Math.abs(bins - offset) / slope ** 2,
    toBins: (mz) => offset + slope * Math.sign(mz) * Math.sqrt(Math.abs(mz)),
  }
}

/** The columns in sight as steps; those that share a pixel become one, with their extremes. */
function steps({edges, low, high, factor}, {toX, toBins}, start, end, pixels) {
  const found = {x: [], low: [], high: []}
  const [first, last] = [toBins(start) + 0.5, toBins(end) + 0.5]
  let pixel = null
  for (let i = 0; i < high.length && edges[i] < last; i++) {
    if (edges[i + 1] <= first) continue
    const [left, right] = [toX(edges[i] - 0.5), toX(edges[i + 1] - 0.5)]
    const [from, to] = [left, right].map((x) => (x - start) / (end - start) * pixels)
    const n = found.x.length
    if (Math.floor(from) === pixel && to - from < 1) {
      found.x[n - 1] = right
      found.low[n - 1] = found.low[n - 2] = Math.min(found.low[n - 1], low[i] * factor)
      found.high[n - 1] = found.high[n - 2] = Math.max(found.high[n - 1], high[i] * factor)
    } else {
      pixel = to - from < 1 ? Math.floor(from) : null
      found.x.push(Math.max(left, start), Math.min(right, end))
      found.low.push(low[i] * factor, low[i] * factor)
      found.high.push(high[i] * factor, high[i] * factor)
    }
  }
  return found
}

/** A function for the highest value drawn within some pixels of a pixel. */
function skyline(traces, curves, screen) {
  const tops = new Float64Array(screen.width + 1)
  function raise(left, right, value) {
    const [from, to] = [left, right].map((x) => Math.floor(screen.x(x)))
    for (let px = Math.max(from, 0); px <= Math.min(to, screen.width); px++) tops[px] = Math.max(tops[px], value)
  }
  for (const {x, high} of traces) for (let i = 0; i < x.length; i += 2) raise(x[i], x[i + 1], high[i])
  for (const {x, y} of curves) x.forEach((at, i) => raise(at, at, y[i]))
  return (px, reach) => Math.max(...tops.subarray(Math.max(0, px - reach), px + reach + 1))
}

/** Names above the peaks, strongest first; none that would touch anything or seem to be a neighbour's. */
function placeNames(peaks, ownTop, anyTop, {toX}, screen) {
  const inSight = peaks.map((peak) => ({...peak, px: screen.x(toX(peak.time_bins))}))
    .filter(({px}) => px >= 0 && px <= screen.width)
  const placed = [], nearStronger = new Uint8Array(screen.width + 1)
  for (const peak of inSight.sort((a, b) => b.counts - a.counts)) {
    const at = Math.floor(peak.px), crowded = nearStronger[at]
    nearStronger.fill(1, Math.max(0, at - CROWDED_PX), at + CROWDED_PX + 1)
    const text = inSight.length <= 8 ? `${peak.name} ${peak.mz}`.trim() : peak.name
    if (crowded || !text) continue
    const half = screen.textWidth(text) / 2 + 2
    const binPx = screen.x(toX(peak.time_bins + 1)) - peak.px
    const own = screen.y(ownTop(peak.px, Math.max(1, binPx)))
    for (const nudge of [0, NUDGE_PX, -NUDGE_PX]) {
      const px = Math.min(Math.max(peak.px + nudge, half - 2), screen.width - half + 2)
      const counts = anyTop(px, half - 2), py = screen.y(counts)
      const touches = (other) => Math.abs(other.px - px) < other.half + half && Math.abs(other.py - py) < LABEL_PX
      if (!(counts > 0 && py - own < LABEL_PX)) break
      if (!placed.some(touches)) {
        placed.push({x: screen.fromX(px), y: counts, text, px, py, half})
        break
      }
    }
  }
  return placed
}

/** The organic half of each integer mass in sight, once it is wide enough to see. */
function organicHalves(start, end, mass, {toX}, state, screen) {
  const x = (mz) => toX(mass.toBins(mz)), halves = []
  const [first, last] = [start, end].map((at) => Math.round(mass.toX(screen.toBins(at))))
  if (screen.width / (last - first + 1) < 60) return halves
  for (let m = Math.max(first, 1); m <= Math.min(last, state.split_masses); m++) {
    const left = x(m * (1 + state.split_slope)), px = screen.x(left)
    const room = Math.min(px, screen.width - px, px - screen.x(x(m - 0.5)))
    halves.push({left, right: x(m + 0.5), below: room > 70 ? "inorganic" : "", above: room > 70 ? "organic" : ""})
  }
  return halves
}

const rowsOf = ({data}) => Object.values(data)[0].map((_, i) =>
  Object.fromEntries(Object.entries(data).map(([name, column]) => [name, column[i]])))
const columnsOf = (rows, ...names) => Object.fromEntries(names.map((name) => [name, rows.map((row) => row[name])]))

export default ({plot, state, choices, given, drawn, controls, scales, tickers, xAxis, yAxis, yGrid, readout}) => {
  const range = plot.x_range, ruler = document.createElement("canvas").getContext("2d")
  ruler.font = "12px system-ui, sans-serif"
  let byMass = null, axis = null, following = true, applied = [], pending = false
  let wantedWindow = [], resting = false, pointer = null

  const main = () => rowsOf(given.trace)[0]

  /** Follow the data until the user zooms. A change of axis keeps the same bins in sight. */
  function frame(trace) {
    const wanted = controls.axis.active == 0 && state.has_scale, before = axis
    axis = axisFor(trace, wanted)
    const home = state.home_bins.map(axis.toX), whole = [-0.5, state.bins - 0.5].map(axis.toX)
    if (wanted) whole[0] = Math.max(whole[0], -1)
    const now = [range.start, range.end]
    if (String(now) != String(applied)) following = false
    const [start, end] = following ? home : wanted == byMass ? now : now.map(before.toBins).map(axis.toX)
    // The limits go first: Bokeh holds the range to them, whatever its unit.
    range.setv({reset_start: home[0], reset_end: home[1], min_interval: wanted ? 1e-4 : 4})
    range.bounds = [Math.min(whole[0], home[0]), Math.max(whole[1], home[1])]
    range.setv({start, end})
    applied = [range.start, range.end]
    byMass = wanted
    xAxis.axis_label = byMass ? "m/z (u)" : state.channel_label
  }

  /** Tell the server what is in sight; during a drag, not at every frame. */
  function ask(window) {
    wantedWindow = window
    if (resting || String(window) == String(state.window)) return
    state.window = window
    resting = true
    setTimeout(() => { resting = false; ask(wantedWindow) }, ASK_MS)
  }

  function draw() {
    pending = false
    const trace = main()
    if (!trace || !plot.inner_width) return
    frame(trace)
    const {start, end} = range, width = plot.inner_width, log = controls.scale.active == 0
    ask([start, end, width, Number(byMass)])

    const own = steps(trace, axis, start, end, width)
    const others = rowsOf(given.overlays).filter(({slope}) => slope || !byMass)
      .map((one) => ({...steps(one, axisFor(one, byMass), start, end, width), colour: one.colour}))
    const [first, last] = [start, end].map(axis.toBins), close = last - first <= state.fit_bins
    const fit = rowsOf(given.fit).filter(({time_bins: t}) => close && t[0] < last && t.at(-1) > first)
      .map(({time_bins, counts}) => ({x: Array.from(time_bins, axis.toX), y: Array.from(counts)}))
    const highest = [own, ...others].flatMap(({high}) => high).reduce((a, b) => Math.max(a, b), 5 * state.unit)
    const floor = log ? LOG_FLOOR * state.unit : 0, bottom = 1.4 * floor, lift = (value) => Math.max(value, floor)
    const shape = log ? Math.log : (value) => value, height = plot.inner_height
    const shapedTop = shape(bottom) + (shape(highest) - shape(bottom)) * height / Math.max(height - 2.6 * LABEL_PX, height / 2, 1)
    const top = log ? Math.exp(shapedTop) : shapedTop
    plot.y_range.setv({start: bottom, end: top})
    plot.y_scale = scales[controls.scale.active]
    tickers[controls.scale.active].desired_num_ticks = Math.min(Math.max(Math.floor(height / 24), 2), 6)
    yAxis.ticker = yGrid.ticker = tickers[controls.scale.active]
    yAxis.axis_label = state.y_label

    const screen = {
      width, toBins: axis.toBins,
      x: (x) => (x - start) / (end - start) * width,
      fromX: (px) => start + px / width * (end - start),
      y: (value) => (shape(lift(value)) - shape(bottom)) / (shapedTop - shape(bottom)) * height,
      textWidth: (text) => ruler.measureText(text).width,
    }
    drawn.trace.data = {x: own.x, floor: own.x.map(() => floor), low: own.low.map(lift), high: own.high.map(lift)}
    drawn.overlays.data = columnsOf(others.map((one) => ({...one, high: one.high.map(lift)})), "x", "high", "colour")
    const tops = [[own], [own, ...others]].map((traces) => skyline(traces, fit, screen))
    drawn.names.data = columnsOf(placeNames(rowsOf(given.peaks), ...tops, axis, screen), "x", "y", "text")
    const halves = state.has_scale ? organicHalves(start, end, axisFor(trace, true), axis, state, screen) : []
    drawn.halves.data = columnsOf(halves.map((half) => ({...half, top})), "left", "right", "below", "above", "top")
    drawn.fit.data = {x: fit.map(({x}) => x), y: fit.map(({y}) => y.map(lift))}
    read()
  }

  function schedule() {
    if (!pending) requestAnimationFrame(draw)
    pending = true
  }

  function zoom() {
    if (!axis || choices.zoom_bins.length == 0) return
    following = false
    const [start, end] = choices.zoom_bins.map(axis.toX)
    range.setv({start, end})
    choices.zoom_bins = []
  }

  /** Say what lies under the pointer. Counts and zoom change beneath one that rests. */
  function read() {
    const trace = main(), x = range.start + (pointer ?? NaN) * (range.end - range.start)
    if (!axis || !trace || !(x >= range.start && x <= range.end)) return readout.text = ""
    const bin = Math.round(axis.toBins(x)), column = trace.edges.findIndex((edge) => edge > bin) - 1
    const parts = trace.slope ? [`m/z ${axisFor(trace, true).toX(axis.toBins(x)).toFixed(3)}`] : []
    parts.push(`channel ${bin.toLocaleString("en")}`)
    if (column >= 0) {
      const [low, high] = [trace.low[column], trace.high[column]]
      parts.push(`${low == high ? "" : "up to "}${high.toLocaleString("en")} count${high == 1 ? "" : "s"}`)
    }
    readout.text = parts.join("  ·  ")
  }

  const inputs = [
    ...Object.values(given).map(({properties}) => properties.data),
    ...Object.values(controls).map(({properties}) => properties.active),
    range.properties.start, range.properties.end,
    plot.properties.inner_width, plot.properties.inner_height,
  ]
  for (const property of inputs) property.change.connect(schedule)
  state.change.connect(schedule)
  choices.properties.zoom_bins.change.connect(zoom)
  const goHome = () => { following = true; applied = [range.start, range.end]; schedule() }
  const point = ({x}) => { pointer = (x - range.start) / (range.end - range.start); read() }
  const handlers = {reset: goHome, doubletap: goHome, mousemove: point, mouseleave: () => point({})}
  for (const [name, handler] of Object.entries(handlers)) plot.on_event(name, handler)
  applied = [range.start, range.end]
  schedule()
}
