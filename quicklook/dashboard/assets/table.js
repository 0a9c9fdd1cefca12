// A table of a source's rows. Cells are rewritten in place, so that updates lose no click or focus.

const MORE_ROWS = 60
const MASSES = /^(\d+\.?\d*)(?:[-–](\d+\.?\d*))?$/

const make = (tag, parent, facts = {}) => parent.appendChild(Object.assign(document.createElement(tag), facts))
const isBlank = (value) => value == null || value === "" || Number.isNaN(value)

/** Whether a word is a mass, to its last digit, or a range of masses, that holds `mz`. */
function holdsMass(word, mz) {
  const [, low, high] = word.match(MASSES)
  const reach = (text) => text.includes(".") ? 10 ** -text.split(".")[1].length : 0.5
  return mz >= low - reach(low) && mz <= Number(high ?? low) + reach(high ?? low)
}

/** The rows that match every word. Case counts where it can: Co is not CO. */
function matching(data, query) {
  let rows = Array.from(data.key, (_, row) => row)
  for (const word of query.split(/[\s,]+/).filter(Boolean)) {
    if (data.mz && MASSES.test(word)) {
      rows = rows.filter((row) => holdsMass(word, data.mz[row]))
      continue
    }
    const exact = rows.filter((row) => data.search[row].includes(word))
    rows = exact.length ? exact : rows.filter((row) => data.search[row].toLowerCase().includes(word.toLowerCase()))
  }
  return rows
}

function sorted(rows, values, way) {
  const compare = (a, b) => typeof a == "string" ? a.localeCompare(b, "en", {numeric: true}) : a - b
  return rows.sort((a, b) => isBlank(values[a]) - isBlank(values[b]) || way * compare(values[a], values[b]))
}

export default ({element, source, columns, picks, search}) => {
  const box = Object.assign(document.createElement("div"), {className: "rows", tabIndex: 0})
  const table = make("table", box), heading = make("tr", make("thead", table)), body = make("tbody", table)
  const nothing = make("p", box, {className: "note", textContent: "Nothing matches."})
  let order = null, rows = [], most = MORE_ROWS, pressed = null, scrolled = 0

  for (const column of columns) {
    const cell = make("th", heading, {className: column.digits == null ? "text" : "number"})
    const options = {minimumFractionDigits: column.digits ?? 0, maximumFractionDigits: column.digits ?? 0}
    column.format = column.digits == null ? String : new Intl.NumberFormat("en", options).format
    if (column.title) make("button", cell, {textContent: column.title}).onclick = () => {
      order = {field: column.field, way: order?.field == column.field ? -order.way : 1}
      for (const other of heading.cells) other.ariaSort = null
      cell.ariaSort = order.way > 0 ? "ascending" : "descending"
      draw()
    }
  }

  function write(line, row) {
    const {data} = source
    line.dataset.key = data.key[row]
    line.ariaSelected = data.key[row] == picks.row
    columns.forEach(({field, format, is_button}, at) => {
      const cell = line.cells[at], value = data[field][row], beside = (name) => data[`${field}_${name}`]?.[row] ?? ""
      const text = isBlank(value) ? (typeof value == "string" ? "" : "–") : beside("before") + format(value)
      const holder = is_button ? cell.firstChild : cell
      if (holder.textContent != text) holder.textContent = text
      if (is_button) Object.assign(holder, {hidden: !text, ariaLabel: beside("tip")})
      cell.title = beside("tip")
      cell.dataset.tone = beside("tone")
      cell.style.boxShadow = beside("colour") && `inset 5px 0 ${beside("colour")}`
    })
  }

  /** Hide the columns that hold nothing, then those that can be spared, until the rest fit. */
  function fit() {
    const hide = (at, hidden) => { for (const line of table.rows) line.cells[at].hidden = hidden }
    columns.forEach(({field}, at) => hide(at, Array.from(source.data[field] ?? []).every(isBlank)))
    const spare = columns.filter((one) => one.spare).sort((a, b) => b.spare - a.spare)
    while (spare.length && box.scrollWidth > box.clientWidth) hide(columns.indexOf(spare.shift()), true)
  }

  function draw() {
    rows = matching(source.data, search.value_input)
    if (order) sorted(rows, source.data[order.field], order.way)
    const drawn = rows.slice(0, most)
    while (body.rows.length > drawn.length) body.lastChild.remove()
    while (body.rows.length < drawn.length) {
      const line = body.insertRow()
      columns.forEach(({is_button}, at) => {
        const cell = make("td", line, {className: heading.cells[at].className})
        if (is_button) make("button", cell)
      })
    }
    drawn.forEach((row, at) => write(body.rows[at], row))
    nothing.hidden = rows.length > 0 || source.data.key.length == 0
    fit()
  }

  function pick(what, key) {
    picks[what] = ""  // so that the same row can be picked again
    picks[what] = key
    draw()
  }

  // Rows move as others arrive, so a click goes to the row that was there when it began.
  body.onpointerdown = ({target}) => pressed = target.closest("tr")?.dataset.key
  body.onclick = ({target, detail}) => {
    const key = detail ? pressed : target.closest("tr")?.dataset.key
    if (key != null) pick(target.closest("button") ? "button" : "row", key)
  }
  box.onkeydown = (event) => {
    const step = {ArrowDown: 1, ArrowUp: -1}[event.key]
    if (!step || rows.length == 0) return
    event.preventDefault()
    const now = rows.findIndex((row) => source.data.key[row] == picks.row)
    const next = Math.min(Math.max(now + step, 0), rows.length - 1)
    most = Math.max(most, next + MORE_ROWS / 2)
    pick("row", source.data.key[rows[next]])
    body.rows[next].scrollIntoView({block: "nearest"})
  }
  box.onscroll = () => {
    scrolled = box.scrollTop
    if (most < rows.length && scrolled + 2 * box.clientHeight > box.scrollHeight) {
      most += MORE_ROWS
      draw()
    }
  }
  source.properties.data.change.connect(draw)
  search.properties.value_input.change.connect(() => { most = MORE_ROWS; box.scrollTop = 0; draw() })
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(box)
  // Bokeh writes a block's HTML anew whenever it likes, so the element takes the one table back.
  customElements.define(element, class extends HTMLElement {
    connectedCallback() {
      this.append(box)
      box.scrollTop = scrolled
    }
  })
  draw()
}
