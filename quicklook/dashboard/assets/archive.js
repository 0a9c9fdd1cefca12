// The archive's buttons. The selection is kept by id, since rows move as exposures arrive.
export default ({source, choices, buttons, mostOverlays}) => {
  let id = null

  function refresh() {
    for (const action of ["overlay", "show", "download"]) buttons[action].disabled = id == null
    buttons.overlay.label = choices.overlays.includes(id) ? "Remove overlay" : "Overlay"
    buttons.clear.disabled = choices.overlays.length == 0
  }
  const actions = {
    overlay() {
      const others = choices.overlays.filter((one) => one != id)
      choices.overlays = choices.overlays.includes(id) ? others : [...others, id].slice(-mostOverlays)
    },
    show() { choices.exposure = id },
    download() {
      const href = `exposures/${encodeURIComponent(id)}.csv`
      Object.assign(document.createElement("a"), {href, download: ""}).click()
    },
    clear() { choices.overlays = [] },
  }
  for (const [name, action] of Object.entries(actions)) {
    buttons[name].on_event("button_click", () => { action(); refresh() })
  }
  source.selected.properties.indices.change.connect(() => {
    id = source.data.id[source.selected.indices[0]] ?? null
    refresh()
  })
  source.properties.data.change.connect(() => {
    const row = source.data.id.indexOf(id)
    source.selected.indices = row < 0 ? [] : [row]
  })
  refresh()
}
