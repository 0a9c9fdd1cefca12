// The trouble bar, the title's mark and the sound. Acknowledgements are this browser's own, so that
// no viewer silences an alarm for another. The tab keeps its troubles over a restart of the server.
function watchTrouble(state, choices) {
  const MOST = 200, REPEAT_MS = 20_000, TITLE = document.title
  const [bar, list, acknowledge, more, log, sound, lost] =
    ["trouble", "troubles", "acknowledge", "more-trouble", "trouble-log", "sound", "server-lost"].map(byId)
  const icon = document.querySelector("link[rel=icon]"), calmIcon = icon.href

  /** A browser may refuse to store; then the page's memory has to do. */
  function kept(storage, key, value) {
    try { value = JSON.parse(window[storage].getItem(key)) ?? value } catch {}
    const set = (next) => {
      value = next
      try { window[storage].setItem(key, JSON.stringify(next)) } catch {}
    }
    addEventListener("storage", (event) => {
      if (event.key != key || event.newValue == null) return
      value = JSON.parse(event.newValue)
      draw()
    })
    return {get: () => value, set}
  }
  const known = kept("sessionStorage", "troubles", [])
  const heeded = kept("localStorage", "acknowledged", [])
  const isLoud = kept("localStorage", "sound", false)
  const stage = ({id, level}) => `${id} ${level}`
  const waiting = () => known.get().filter((one) => !heeded.get().includes(stage(one)))
  let isOpen = false, inSight = [], pressed = [], sounded = new Set(), audio = null, title = TITLE

  function beep() {
    if (!isLoud.get()) return
    if (audio.state != "running") return void audio.resume()
    for (const [at, hertz] of [[0, 880], [0.22, 660], [0.44, 880]]) {
      const tone = new OscillatorNode(audio, {frequency: hertz})
      tone.connect(new GainNode(audio, {gain: 0.15})).connect(audio.destination)
      tone.start(audio.currentTime + at)
      tone.stop(audio.currentTime + at + 0.16)
    }
  }

  function entry(one, isWaiting) {
    const item = document.createElement("li")
    const add = (tag, textContent) => item.appendChild(Object.assign(document.createElement(tag), {textContent}))
    item.className = isWaiting ? "" : "heeded"
    add("b", one.title)
    add("time", one.clock)
    if (one.about) {
      const show = () => { choices.exposure = one.exposure; location.hash = "exposure" }
      Object.assign(add("button", one.about), {className: "link", title: "Show this exposure", onclick: show})
    }
    add("span", one.text)
    return item
  }

  function draw() {
    const open = waiting(), all = known.get(), lasting = all.filter((one) => one.is_lasting)
    const worst = [...(open.length ? open : lasting)].sort((a, b) => a.level - b.level).slice(-1)
    inSight = isOpen ? [...all].reverse() : worst
    bar.hidden = inSight.length == 0
    bar.classList.toggle("heeded", open.length == 0)
    bar.classList.toggle("open", isOpen)
    const drawn = JSON.stringify([inSight, open.length])
    if (list.dataset.drawn != drawn) list.replaceChildren(...inSight.map((one) => entry(one, open.includes(one))))
    list.dataset.drawn = drawn
    acknowledge.hidden = open.length == 0
    acknowledge.textContent = isOpen && open.length > 1 ? "Acknowledge all" : "Acknowledge"
    more.hidden = !isOpen && open.length < 2
    more.textContent = isOpen ? "Close" : `${open.length - 1} more`
    log.hidden = all.length == 0
    log.textContent = `Log (${all.length})`
    if (isLoud.get()) audio ??= Object.assign(new AudioContext(), {onstatechange: draw})
    sound.ariaPressed = isLoud.get()
    sound.textContent = !isLoud.get() ? "Sound off" : audio.state == "running" ? "Sound on" : "Click for sound"

    const news = lost.hidden ? open.length && `(${open.length}) ${worst[0].title}` : "Server gone"
    document.title = title = news ? `▲ ${news} – ${TITLE}` : TITLE
    icon.href = news ? calmIcon.replace("0072B2", "C23B00") : calmIcon
    if (open.some((one) => !sounded.has(stage(one)))) beep()
    sounded = new Set(open.map(stage))
  }

  function take() {
    const told = Array.from(state.troubles, (one) => one instanceof Map ? Object.fromEntries(one) : one)
    const past = known.get().filter(({id}) => !told.some((one) => one.id == id))
    known.set([...past.map((one) => ({...one, is_lasting: false})), ...told].slice(-MOST))
    draw()
  }

  // Only what was in sight when the press began is acknowledged, not what came during it.
  acknowledge.onpointerdown = () => pressed = inSight
  acknowledge.onclick = ({detail}) => {
    heeded.set([...new Set([...heeded.get(), ...(detail ? pressed : inSight).map(stage)])].slice(-10 * MOST))
    isOpen = false
    draw()
  }
  more.onclick = log.onclick = () => { isOpen = !isOpen; draw() }
  sound.onclick = async () => {
    isLoud.set(sound.textContent != "Sound on")
    draw()
    await audio?.resume()
    beep()
  }
  // After a reload, a browser plays nothing until the page is clicked.
  addEventListener("click", () => audio?.resume())
  addEventListener("server-lost", () => { draw(); beep() })
  setInterval(() => waiting().length && beep(), REPEAT_MS)
  // Bokeh sets the title too, once it has loaded.
  new MutationObserver(() => document.title != title && draw()).observe(document.querySelector("title"), {childList: true})
  state.properties.troubles.change.connect(take)
  take()
}
