// The header's controls, and the requests by which the page acts.
const byId = (id) => document.getElementById(id)

/** Have the server act on an exposure. Return why it did not, or nothing. */
window.act = async (exposure, action, fields = {}) => {
  const request = {method: "POST", body: new URLSearchParams(fields)}
  try {
    const answer = await fetch(`exposures/${encodeURIComponent(exposure)}/${action}`, request)
    return answer.ok ? "" : await answer.text()
  } catch {
    return "The dashboard’s server does not answer."
  }
}

function runControls(state, choices) {
  const [picker, stop, dialog] = ["picker", "stop", "confirm"].map(byId)
  const shown = () => state.shown instanceof Map ? Object.fromEntries(state.shown) : state.shown
  let asked = null

  function draw() {
    const {id, is_open} = shown(), offered = [["", "Follow the newest"], ...state.offered]
    if (choices.exposure && !offered.some(([id]) => id == choices.exposure)) offered.push([choices.exposure, "…"])
    if (picker.dataset.drawn != String(offered)) picker.replaceChildren(...offered.map(([id, name]) => new Option(name, id)))
    picker.dataset.drawn = offered
    picker.value = choices.exposure
    picker.hidden = !choices.exposure && offered.length < 3
    picker.className = choices.exposure ? "pinned" : ""
    byId("controls").hidden = !(state.may_act && id)
    for (const link of document.querySelectorAll("#controls a")) {
      link.href = `exposures/${encodeURIComponent(id)}.${link.dataset.extension}`
    }
    stop.disabled = !is_open
  }

  picker.onchange = () => choices.exposure = picker.value
  stop.onclick = () => {
    asked = shown()  // the one that is named is the one that stops, whatever is shown by then
    byId("stopped").textContent = asked.title
    byId("not-stopped").textContent = ""
    dialog.showModal()
  }
  byId("go-on").onclick = () => dialog.close()
  byId("do-stop").onclick = async () => {
    if (!(byId("not-stopped").textContent = await act(asked.id, "stop"))) dialog.close()
  }
  state.change.connect(draw)
  choices.properties.exposure.change.connect(draw)
  draw()
}

// Bokeh says that it is ready only once it has drawn, which a tab out of sight never does.
const finding = setInterval(() => {
  const choices = window.Bokeh?.documents[0]?.get_model_by_name("choices")
  if (!choices) return
  clearInterval(finding)
  runControls(choices.console, choices)
  watchTrouble(choices.console, choices)
}, 50)
